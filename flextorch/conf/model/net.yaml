# @package _global_
# Any torch.nn.Module that maps (batch, n_chans, n_times) to (batch, n_outputs).
model:
  name: net
  _target_: flextorch.models.net.options.NetOptions
  module: flextorch.lightning.Net  # or a subclass of it
  folds: 3  # a network for each; the decoder gives their mean
  net:  # add its other arguments with a plus, as in +model.net.width=16
    _target_: flextorch.models.net.network.Convolutional
  window: 1.0  # seconds
  lag: 0.0  # seconds of look-ahead
  change:  # what the channels may do on another day
    _target_: flextorch.training.perturbation.Perturbation
    dropout: 0.25  # the probability that a channel is gone
    gain: 0.3  # the standard deviation of the logarithm of its gain
    offset: 0.3  # in standard deviations of the feature
    strength: null  # a factor on all three's variance; by default the largest, up to 1, that costs under 0.01 of validation r
  gate: false  # true doubles n_outputs, and the second half gates the first as in LWR
  motion:  # the gate's labels
    _target_: flextorch.training.motion.Motion
    threshold: null  # by default, 35% of the way from rest to the 99th percentile
    threshold_unit: target  # or deviations above the mean
    merge: 1.0  # seconds: shorter pauses count as movement
  loss:  # a class or a function
    _target_: torch.nn.MSELoss
  learning_rate: 3.0e-3  # of the optimizer
  optimizer:  # any of torch's, with its arguments
    _target_: torch.optim.AdamW
    lr: ${model.learning_rate}
    weight_decay: 0.1
  scheduler:  # a step each epoch; or null
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  batch_size: 64  # windows
  steps: 50  # batches in an epoch
  epochs: 20  # at most
  patience: 6  # stop after this many epochs without a better held-out r
  stop_epoch: null  # train just this many epochs, and keep the last; by default the folds decide

conditioning:
  averages: []  # the window is the history
