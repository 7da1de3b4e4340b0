defaults:
  - shared/cleaning
  - _self_

name: ar
_target_: flextorch.features.ar.AR
bands: [[8, 12], [18, 24], [75, 115], [125, 159], [159, 175]]
order: 20
window: 0.1
hop: 0.05
