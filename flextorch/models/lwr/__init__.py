"""`model=lwr`: logistic-weighted regression. Its loss and its steps are in `module.py`."""
