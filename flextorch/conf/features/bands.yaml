# Each window's Fourier amplitude in each band, its mean and its variance.
defaults:
  - shared/cleaning
  - _self_

name: bands
_target_: flextorch.features.bands.Bands
bands: auto  # 8-30, 30-70, 70-130 and 130-200 Hz, as far as the rate allows; or [[low, high], ...]
flatten: auto  # weigh each bin by its frequency, against 1/f; by default, for the default bands
window: 0.12  # seconds of signal in a frame
hop: 0.04  # seconds between two frames
