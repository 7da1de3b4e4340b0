"""Fitting stages, with Lightning. Training makes the stages and is never part of them."""
