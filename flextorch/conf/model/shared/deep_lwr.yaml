defaults:
  - /model/lwr@linear
  - _self_

name: deep_lwr
_target_: flextorch.models.deep_lwr.options.DeepOptions
module: flextorch.lightning.DeepLWR  # or a subclass of it
folds: 5
lag: 0.0  # seconds of look-ahead
baseline: 12.0  # seconds over which the rest level follows the glove in training; or null
detrend: auto  # whether it does: true, false, or as the folds do better
change:  # what the channels may do on another day
  _target_: flextorch.training.perturbation.Perturbation
  dropout: 0.25  # the probability that a channel is gone
  gain: 0.3  # the standard deviation of the logarithm of its gain
  offset: 0.15  # in standard deviations of the feature
  strength: null  # a factor on all three's variance; by default the largest, up to 1, that costs under 0.01 of validation r
uncalibrated_offset: 0.5  # a further one for half of the networks, which decode until calibration
causal: true  # false reads the whole recording in both directions, and cannot run live
kernel: 0.4  # seconds, of the temporal filters
horizons: [0.1, 0.25, 0.5]  # seconds: further heads learn the targets this much later
# These seven follow the amount of data, unless they are given.
members: null  # networks for each fold
schedule: null  # of the learning rate: constant or cosine
width: null
steps: null  # an epoch
sparsity: null  # the group lasso over electrodes
focus: null  # how much relevant electrodes and bands are emphasised; 0 for not at all
drift: null  # standard deviations: a random offset on each feature of each window
screening: 0.01  # leave out the least relevant channels, which together hold this share of the emphasis
dropout: 0.15
window: 3.2  # seconds
batch_size: 16
learning_rate: 1.0e-2
averaging: 150  # steps over which the weights that are scored and kept are averaged
weight_decay: 0.3
epochs: 16
plateau: 0.005  # with a constant schedule, stop after three epochs without this gain in r; or null
patience: null  # or stop after this many epochs without a better r, and keep the best
stop_epoch: null  # train just this many epochs, and keep the last; by default the folds decide
blend: null  # the networks' share beside the linear LWR; by default from the folds, or 1 on ample data
linear:
  folds: ${model.folds}
  baseline: null  # it learns the networks' targets
