# Brings the features to one scale, and gives them a history. The steps run in this order.
name: default
_target_: flextorch.features.conditioning.Conditioning
log: auto  # of amplitudes and powers: true, unless the folds do better without; or true, false
scale: robust  # median and quartiles; or standard, or none
clip: auto  # standard deviations: 3, unless ready features do better with 10; or a number, or null
common_mode: auto  # subtract the median across channels, unless a signal does better without
pca: null  # how many principal components to keep
lags: []  # seconds
averages: auto  # seconds: [0.1, 0.3, 1.0], unless the folds do better with shorter or longer ones
counts: auto  # square roots and a shared floor under the scales, for features such as spike counts
sessions: true  # see several files under their own scales too, and leave whole files out as folds
