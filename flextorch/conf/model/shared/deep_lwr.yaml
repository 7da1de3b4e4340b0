defaults:
  - /model/lwr@linear
  - _self_

name: deep_lwr
_target_: flextorch.recipes.deep_lwr.recipe.DeepRecipe
folds: 5
lag: 0.0  # seconds of look-ahead
baseline: 12.0  # seconds over which the rest level follows the glove in training; or null
causal: true  # false reads the whole recording in both directions, and cannot run live
members: 2  # networks for each fold
kernel: 0.4  # seconds, of the temporal filters
horizons: [0.1, 0.25, 0.5]  # seconds: further heads learn the targets this much later
# These five follow the amount of data, unless they are given.
width: null
steps: null  # an epoch
sparsity: null  # the group lasso over electrodes
focus: null  # how much relevant electrodes and bands are emphasised; 0 for not at all
drift: null  # deviations: a random offset on each feature of each window
dropout: 0.15
window: 3.2  # seconds
batch_size: 16
learning_rate: 1.0e-2
weight_decay: 0.3
epochs: 16
patience: 6
blend: null  # the networks' share beside the linear LWR; by default, chosen on the folds
linear:
  folds: ${model.folds}
  baseline: null  # it learns the networks' targets
