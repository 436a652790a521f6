"""The design of the adaptive subtraction, and the tests that decide how free it may be."""
