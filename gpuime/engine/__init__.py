"""How a survey is streamed through a method."""
