# @package _global_
# Siuly, Li, Wu and Yang: cross-correlation and logistic regression, with channels as samples.
defaults:
  - override /protocol: channel_samples
  - override /model: xcorr
  - _self_

experiment_name: siuly
trials:
  window: [0.0, 3.5]
  band: null
