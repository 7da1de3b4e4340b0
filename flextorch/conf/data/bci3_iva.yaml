# @package _global_
# BCI Competition III, data set IVa: EEG of motor imagery.
defaults:
  - override /split: official

data:
  name: bci3_iva
  _target_: flextorch.datasets.bci3_iva.load
  subject: aa  # aa, al, av, aw or ay
  root: null  # a folder that holds the files; null downloads them
  paradigm: ${oc.select:paradigm,flexion}  # follows the model
