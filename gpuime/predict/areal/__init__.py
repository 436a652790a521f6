"""What the shot-domain forms share: the layout of the stations, and the traces between any two."""
