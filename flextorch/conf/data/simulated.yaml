# Simulated ECoG of cued finger flexions, or simulated EEG for a classifier of trials.
name: simulated
_target_: flextorch.datasets.simulated.load
duration: 300.0  # seconds
n_channels: 32  # in the finger task, one of them is broken
sfreq: 1000.0  # hertz
seed: 0  # another seed is another subject
paradigm: ${oc.select:paradigm,flexion}  # or imagery; follows the model
noise: mild  # harsh adds correlated noise, muscle bursts and a drifting mains
cues: false  # true trains on the cues of a participant who is late and misses some; the glove only scores
