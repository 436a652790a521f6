"""What is taken out of the data for a prediction, and put back on it."""
