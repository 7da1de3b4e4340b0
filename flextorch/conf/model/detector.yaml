# Is this finger moving? Each finger learns alone. More keys are in shared/classifier.yaml.
defaults:
  - shared/classifier
  - _self_

name: detector
_target_: flextorch.models.detector.model.Detector
loss: logistic  # or hinge
balanced: true  # movement and rest each make half of the loss
false_alarms: 3.0  # a minute and finger, for the on/off state; null leaves that state out
solver: newton  # or fista, which reaches the same weights more slowly
