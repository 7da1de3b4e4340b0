# @package _global_
defaults:
  - override /protocol: trials
  - override /split: runs

model:
  name: tangent
  _target_: flextorch.recipes.tangent.Tangent
  folds: 5
  penalty: 1.0  # L2
  bands: null  # within trials.band, as in [[8, 13], [13, 30]]; null takes it whole
  lags: []  # seconds; each adds a delayed copy of the channels
  shrinkage: null  # from 0 to 1; by default estimated for each trial
