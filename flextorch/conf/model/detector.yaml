defaults:
  - shared/classifier
  - _self_

name: detector
_target_: flextorch.training.detectors.Detector
loss: logistic  # or hinge
balanced: true  # movement and rest each make half of the loss
