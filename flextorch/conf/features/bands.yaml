defaults:
  - shared/cleaning
  - _self_

name: bands
_target_: flextorch.features.bands.Bands
bands: auto  # 8-30, 30-70, 70-130 and 130-200 Hz, as far as the rate allows; or [[low, high], ...]
window: 0.12
hop: 0.04
