# For trials: test on each recording in turn.
name: runs
_target_: flextorch.evaluation.splits.Runs
folds: 5  # where there are no runs to leave out
gap: 2.0  # seconds cut from the training side
train_seconds: null  # train on only the last so many seconds of the training span
