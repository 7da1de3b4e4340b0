# Is this finger moving? The fingers share weights. More keys are in shared/classifier.yaml.
defaults:
  - shared/classifier
  - _self_

name: multitask
_target_: flextorch.models.multitask.options.MultitaskOptions
module: flextorch.lightning.Multitask  # or a subclass of it
loss: logistic  # or hinge
balanced: true  # movement and rest each make half of the loss
false_alarms: 3.0  # a minute and finger, for the on/off state; null leaves that state out
shared_strength: null  # by default, chosen on the folds together with strength
# The descent from the solver's optimum, which matters where a subclass has changed the loss.
learning_rate: 1.0e-3
batch_size: 1024  # frames
epochs: 10  # at most; 0 keeps the optimum
patience: 2  # stop after this many epochs without a better held-out AUC
stop_epoch: null  # train just this many epochs, and keep the last; by default the folds decide
