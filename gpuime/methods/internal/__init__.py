"""Methods for internal multiples."""
