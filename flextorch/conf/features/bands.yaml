defaults:
  - shared/cleaning
  - _self_

name: bands
_target_: flextorch.features.bands.Bands
bands: [[5, 15], [20, 25], [75, 115], [125, 160], [160, 175]]
window: 0.08
hop: 0.04
