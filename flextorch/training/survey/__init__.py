"""The checks of the data before a fit: across the files, and along time."""
