# @package _global_
# Chen, Liu and Litt 2014, for model=linear, pace or lwr. Each model's part is in by_model/.
defaults:
  - override /split: holdout
  - override /features: bands
  - override /conditioning: none
  - override /postfilter: lms
  - _self_

experiment_name: chen2014
split:
  side: first
conditioning:
  scale: standard
features:
  notch: null
  spatial: none
  repair: false
  bands: [[5, 15], [20, 25], [75, 115], [125, 160], [160, 175]]
  window: 0.08
