defaults:
  - shared/cleaning
  - _self_

name: ar
_target_: flextorch.features.ar.AR
bands: auto  # the paper's five, as far as the rate allows; or [[low, high], ...]
order: 20
window: 0.1
hop: 0.05
