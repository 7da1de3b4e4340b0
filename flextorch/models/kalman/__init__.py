"""`model=kalman`: a Kalman filter of every finger's position and velocity."""
