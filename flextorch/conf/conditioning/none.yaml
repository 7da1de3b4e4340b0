name: none
_target_: flextorch.features.conditioning.Conditioning
log: false
scale: none
clip: null
common_mode: false
lags: []
averages: []
