"""`model=snds`: a regression, and a switching filter of its output."""
