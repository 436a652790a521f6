"""Files: SEG-Y and SU traces, and the text files that go with them."""
