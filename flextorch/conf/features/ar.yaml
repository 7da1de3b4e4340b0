# Band amplitudes from an autoregressive model of each window (Burg's method).
defaults:
  - shared/cleaning
  - _self_

name: ar
_target_: flextorch.features.ar.AR
bands: auto  # the paper's five, as far as the rate allows; or [[low, high], ...]
order: 20  # of the model; at most half the window's samples
window: 0.1  # seconds of signal in a frame
hop: 0.05  # seconds between two frames
