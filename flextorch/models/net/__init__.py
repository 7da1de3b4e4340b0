"""`model=net`: any `nn.Module` with braindecode's constructor."""
