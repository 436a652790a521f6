"""The forms of the methods for earths that are not flat. They see the whole survey, by source and receiver."""
