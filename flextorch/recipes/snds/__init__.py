"""`model=snds`."""
