# @package _global_
# A Kalman filter of every finger's position and velocity.
model:
  name: kalman
  _target_: flextorch.training.direct.Direct
  folds: 5  # contiguous folds of the training span
  estimator:
    _target_: flextorch.models.kalman.model.Kalman
    shrinkage: 0.5  # of the features' error covariance, towards its diagonal
    inflation: 3.0  # of that covariance, for errors that last longer than a frame

# The filter is its own memory.
conditioning:
  averages: []
