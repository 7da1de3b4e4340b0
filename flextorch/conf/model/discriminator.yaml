# Which finger is moving? Its keys are in shared/classifier.yaml.
defaults:
  - shared/classifier
  - _self_

name: discriminator
_target_: flextorch.models.discriminator.Discriminator
