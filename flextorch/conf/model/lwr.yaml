name: lwr
_target_: flextorch.models.lwr.options.LWROptions
module: flextorch.lightning.LWR  # or a subclass; the loss is in flextorch/models/lwr/module.py
folds: 5
lag: 0.0  # seconds of look-ahead
baseline: 12.0  # seconds over which the rest level follows the glove in training; or null
detrend: auto  # whether it does: true, false, or as the folds do better
change:  # what the channels may do on another day
  _target_: flextorch.training.perturbation.Perturbation
  dropout: 0.15  # the probability that a channel is gone
  gain: 0.2  # the standard deviation of the logarithm of its gain
  offset: 0.2  # in standard deviations of the feature
  strength: null  # a factor on all three's variance; by default the largest, up to 1, that costs under 0.01 of validation r
subsample: 6.0e+7  # of more values than this, fit evenly spaced frames; null fits all
method: end_to_end  # or paper: each head on its own
regression:
  _target_: flextorch.training.penalty.Penalty
  penalty: elastic_net  # or lasso, ridge, pace, none
  l1_ratio: 0.5
  strength: null  # one, or one for each finger; by default, chosen on the folds
  focus: 0.7  # how much less relevant electrodes and bands are penalised; 0 for not at all
  solver: newton  # or fista, which reaches the same weights more slowly
gate:
  _target_: flextorch.training.penalty.Penalty
  penalty: elastic_net
  l1_ratio: 0.5
  strength: null
  focus: 0.7
  solver: newton
motion:
  _target_: flextorch.training.motion.Motion
  threshold: null  # by default, 35% of the way from rest to the 99th percentile
  threshold_unit: target  # or deviations
  merge: 1.0  # seconds
rest: mode  # or mean
alpha: null  # one, or one for each finger; by default, chosen on the folds; end to end, it is the start
exclusive: false  # true keeps the sum of the fingers' motion probabilities at most 1
learning_rate: null  # by default 0.001, and more with more data for each feature
anchor: null  # the pull of each weight towards its start; by default 1, and less with more data
batch_size: null  # by default 256 frames, and more where an epoch would take over 64 steps
epochs: 30
patience: 4
stop_epoch: null  # train just this many epochs, and keep the last; by default the folds decide
