# @package _global_
# The protocol of experiment=siuly, in which each channel is a sample.
defaults:
  - trials
  - _self_

protocol:
  name: channel_samples
  _target_: flextorch.protocols.channel_samples.ChannelSamples
  folds: 10  # random folds of those samples
  shuffles: 5  # of the trials' labels, for the control
