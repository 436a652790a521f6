"""Plain data types that every other layer may use."""
