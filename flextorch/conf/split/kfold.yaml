# Test on each contiguous part in turn. The saved decoder is trained on everything.
name: kfold
_target_: flextorch.evaluation.splits.KFold
folds: 5  # the number of parts
gap: 2.0  # seconds cut from the training side
train_seconds: null  # train on only the last so many seconds of the training span
