# The switching non-parametric dynamic system, which filters the output of a regression.
defaults:
  - observation: linear  # or deep_lwr, lwr, pace, as in model/observation=deep_lwr
  - _self_

name: snds
_target_: flextorch.models.snds.options.SNDSOptions
module: flextorch.lightning.SNDS  # or a subclass of it
folds: 5  # contiguous folds of the training span
observation:
  folds: ${model.folds}
inference: grid  # exact; or particles, as in the paper
particles: 1000  # for each finger
grid: 32  # positions
lag: 0.0  # seconds of look-ahead for smoothing, or full
interval: 0.9  # the probability inside the credible interval
caution: 1.5  # standard errors by which the folds' coverage must exceed that
correction: true  # for correlated observation errors; false is the paper's eq. 5 alone
epochs: 5  # of the correction
learning_rate: 0.04  # large, since there are only a few dozen steps
stop_epoch: null  # train just this many epochs, and keep the last; by default the folds decide
shared: true  # the correction also reads a state that the fingers share: which one leads, or none
