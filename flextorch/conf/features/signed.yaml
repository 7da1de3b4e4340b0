# Band features with wide high-gamma bands, and slow waves that keep their sign.
defaults:
  - bands
  - _self_

name: signed
_target_: flextorch.features.signed.Signed
signed_bands: [[0.2, 1.5], [1.5, 4], [4, 8]]  # hertz, below half the frame rate
