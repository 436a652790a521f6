"""Text files of picks, horizons, wavelets, layers and logs."""
