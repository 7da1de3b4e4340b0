# @package _global_
# Liu et al. 2010: single-task against multitask SVMs on Gabor amplitudes, with velocity labels.
defaults:
  - override /protocol: task_sharing
  - override /features: gabor
  - override /conditioning: none
  - override /model: multitask
  - _self_

experiment_name: liu2010
conditioning:
  log: true
  scale: standard
  pca: 100
model:
  labels: velocity
  motion: {merge: 0.0}
  loss: hinge
  penalty: ridge
  epochs: 0
  focus: 0.0
features:
  notch: null
  spatial: none
  repair: false
