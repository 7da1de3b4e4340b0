# PhysioNet's EEG Motor Movement/Imagery Dataset.
name: physionet_mi
_target_: flextorch.datasets.physionet_mi.load
subject: 1  # 1 to 109
runs: [4, 8, 12]  # imagined left or right fist; [6, 10, 14] is both fists or both feet
root: null  # a folder that holds the files; null downloads them
cues: false  # true trains a continuous model on the annotations
paradigm: ${oc.select:paradigm,flexion}  # follows the model
