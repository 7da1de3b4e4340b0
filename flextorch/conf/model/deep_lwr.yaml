# @package _global_
defaults:
  - /model@model.linear: lwr
  - override /features: signed
  - _self_

model:
  name: deep_lwr
  _target_: flextorch.recipes.deep_lwr.recipe.DeepRecipe
  folds: 5
  causal: true  # false reads the whole recording in both directions, and cannot run live
  members: 2  # networks for each fold
  width: 32
  kernel: 0.4  # seconds, of the temporal filters
  sparsity: 0.03  # the group lasso over electrodes
  focus: 1.0  # how much relevant electrodes and bands are emphasised; 0 for not at all
  dropout: 0.15
  drift: 0.25  # deviations: a random offset on each feature of each window
  window: 6.4  # seconds
  batch_size: 8
  learning_rate: 6.0e-3
  weight_decay: 0.3
  steps: 50  # an epoch
  epochs: 16
  patience: 4
  blend: null  # the networks' share beside the linear LWR; by default, chosen on the folds
  linear:
    folds: ${model.folds}
