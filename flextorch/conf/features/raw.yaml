# @package _global_
# The cleaned samples, for model=net, which scales each channel as a whole.
defaults:
  - shared/cleaning
  - _self_
  - override /conditioning: none

features:
  name: raw
  _target_: flextorch.features.raw.Raw
  spatial: none  # or auto, whiten, supervised
  hop: 0.04  # seconds between two outputs
