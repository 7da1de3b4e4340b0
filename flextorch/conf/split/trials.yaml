# Test on the last trials of each movement. This suits movements that were recorded in blocks.
name: trials
_target_: flextorch.evaluation.splits.ByTrials
fraction: 0.3333333333333333  # of each movement's trials, held out as the test
gap: 2.0  # seconds cut from the training side
interleave: true  # each validation fold has a part of every block; false for contiguous folds
train_seconds: null  # train on only the last so many seconds of the training span
