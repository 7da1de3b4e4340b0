name: simulated
_target_: flextorch.datasets.simulated.load
duration: 300.0
n_channels: 32
sfreq: 1000.0
seed: 0  # another seed is another subject
paradigm: ${oc.select:paradigm,flexion}  # or imagery; follows the model
noise: mild  # harsh adds correlated noise, muscle bursts and a drifting mains
