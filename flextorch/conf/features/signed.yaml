defaults:
  - bands
  - _self_

name: signed
_target_: flextorch.features.signed.Signed
bands: [[5, 15], [15, 30], [70, 115], [125, 175], [70, 175]]
signed_bands: [[0.2, 1.5], [1.5, 4], [4, 8]]
