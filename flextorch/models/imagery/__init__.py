"""`model=tangent` and `model=xcorr`, which classify whole trials."""
