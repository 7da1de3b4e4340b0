# Is this finger moving? The fingers share weights. More keys are in shared/classifier.yaml.
defaults:
  - shared/classifier
  - _self_

name: multitask
_target_: flextorch.recipes.multitask.Multitask
loss: logistic  # or hinge
balanced: true  # movement and rest each make half of the loss
false_alarms: 3.0  # a minute and finger, for the on/off state; null leaves that state out
shared_strength: null  # by default, chosen on the folds together with strength
