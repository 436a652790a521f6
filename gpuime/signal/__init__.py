"""Signal processing that methods share, written once against a back end."""
