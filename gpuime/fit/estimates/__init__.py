"""What is estimated once for a survey, from a fixed sample of its gathers."""
