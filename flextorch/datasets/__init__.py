"""The `data` group. Each choice is a function that returns one subject's recordings."""
