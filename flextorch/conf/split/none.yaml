# No test span: train on everything.
name: none
_target_: flextorch.evaluation.splits.NoSplit
train_seconds: null  # train on only the last so many seconds of the training span
