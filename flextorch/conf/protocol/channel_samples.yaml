# @package _global_
defaults:
  - trials
  - _self_

protocol:
  name: channel_samples
  _target_: flextorch.protocols.channel_samples.ChannelSamples
  folds: 10
  shuffles: 5  # of the trials' labels, for the control
