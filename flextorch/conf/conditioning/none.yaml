# The features as they come. default.yaml explains each key.
name: none
_target_: flextorch.features.conditioning.Conditioning
log: false
scale: none
clip: null
common_mode: false
pca: null
lags: []
averages: []
counts: false
sessions: false
