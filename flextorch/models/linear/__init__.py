"""`model=linear`: least squares, ridge, lasso or the elastic net."""
