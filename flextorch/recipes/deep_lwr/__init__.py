"""`model=deep_lwr`."""
