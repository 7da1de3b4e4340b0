# @package _global_
# Classifies whole trials by their covariance, in the Riemannian tangent space.
defaults:
  - override /protocol: trials
  - override /split: runs

model:
  name: tangent
  _target_: flextorch.models.imagery.tangent.Tangent
  folds: 5  # of the training trials, for the validation score
  penalty: 1.0  # L2
  bands: null  # within trials.band, as in [[8, 13], [13, 30]]; null takes it whole
  lags: []  # seconds; each adds a delayed copy of the channels
  shrinkage: null  # from 0 to 1; by default estimated for each trial
