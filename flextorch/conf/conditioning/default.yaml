name: default
_target_: flextorch.features.conditioning.Conditioning
log: true  # of amplitudes and powers
scale: robust  # median and quartiles; or standard, or none
clip: 5.0  # deviations
common_mode: true  # subtract the median across channels
lags: []  # seconds
averages: [0.15, 0.5]  # time constants, in seconds
