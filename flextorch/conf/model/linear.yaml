name: linear
_target_: flextorch.models.linear.model.LinearModel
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
penalty: elastic_net  # or lasso, ridge, pace, none
l1_ratio: 0.5
strength: null  # one, or one for each finger; by default, chosen on the folds
focus: 0.7  # how much less relevant electrodes and bands are penalised; 0 for not at all
solver: newton  # or fista, which reaches the same weights more slowly
