# @package _global_
# Wang, Schalk and Ji 2011: pace regression and SNDS on each finger's movement periods.
defaults:
  - override /protocol: movement_periods
  - override /features: ar
  - override /conditioning: none
  - override /model: snds
  - override /model/observation: pace
  - _self_

experiment_name: wang2011
model:
  inference: particles
  correction: false
features:
  notch: null
  spatial: none
  repair: false
