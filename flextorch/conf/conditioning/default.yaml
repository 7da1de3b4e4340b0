name: default
_target_: flextorch.features.conditioning.Conditioning
log: true  # of amplitudes and powers
scale: robust  # median and quartiles; or standard, or none
clip: 3.0  # deviations
common_mode: true  # subtract the median across channels
pca: null  # how many principal components to keep
lags: []  # seconds
averages: [0.1, 0.3, 1.0]  # time constants, in seconds
