# The fingerflex set of Kai Miller's library: ECoG and a data glove.
name: miller
_target_: flextorch.datasets.miller.load
subject: bp  # bp, cc, ht, jc, jp, mv, wc, wm or zt
root: null  # a folder that holds the files; null downloads them
cues: false  # true trains on the cues that were shown; the glove then only scores
