# The amplitudes from a bank of causal Gabor filters.
defaults:
  - shared/cleaning
  - _self_

name: gabor
_target_: flextorch.features.gabor.Gabor
low: 4.0  # hertz
high: 550.0  # or the Nyquist frequency, if that is lower
count: 16  # log-spaced frequencies
cycles: 4.0  # more is sharper in frequency, and later
hop: 0.04  # seconds between two frames
