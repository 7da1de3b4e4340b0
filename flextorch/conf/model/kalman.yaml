# @package _global_
model:
  name: kalman
  _target_: flextorch.recipes.shared.direct.Direct
  folds: 5
  estimator:
    _target_: flextorch.recipes.kalman.Kalman
    shrinkage: 0.5  # of the features' error covariance, towards its diagonal
    inflation: 3.0  # of that covariance, for errors that last longer than a frame

# The filter is its own memory.
conditioning:
  averages: []
