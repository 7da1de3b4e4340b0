"""`model=net`."""
