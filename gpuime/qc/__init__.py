"""Pictures and figures that show what a method did."""
