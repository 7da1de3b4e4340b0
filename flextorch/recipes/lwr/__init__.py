"""`model=lwr`."""
