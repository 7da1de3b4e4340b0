# @package _global_
# BCI Competition IV, data set 4: ECoG and a data glove.
defaults:
  - override /split: official

data:
  name: bci4
  _target_: flextorch.datasets.bci4.load
  subject: 1  # 1, 2 or 3
  root: null  # a folder that holds the files; null downloads them
  paper: ${experiment_name}  # leave out the channels that this paper does
