defaults:
  - shared/classifier
  - _self_

name: discriminator
_target_: flextorch.recipes.discriminator.Discriminator
