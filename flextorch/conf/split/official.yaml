# Test on the data set's own test span.
name: official
_target_: flextorch.evaluation.splits.Official
gap: 2.0  # seconds cut from the training side
train_seconds: null  # train on only the last so many seconds of the training span
