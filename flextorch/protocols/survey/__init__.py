"""The training data checked as a whole, before the fit: across the files, and along time."""
