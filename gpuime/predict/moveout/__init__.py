"""Methods that tell multiples from primaries by their moveout."""
