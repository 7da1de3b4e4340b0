# @package _global_
# Classifies whole trials by each channel's cross-correlation with a reference channel.
defaults:
  - override /protocol: trials
  - override /split: runs

model:
  name: xcorr
  _target_: flextorch.models.imagery.xcorr.CrossCorrelation
  folds: 5  # of the training trials, for the validation score
  penalty: 1.0  # L2, on standardised features
  reference: null  # a channel; by default C3, else Cz, C4 or the first
