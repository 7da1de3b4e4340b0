# Test on one end of the recording.
name: holdout
_target_: flextorch.evaluation.splits.Holdout
fraction: 0.3333333333333333  # of the recording, held out as the test span
side: last  # or first
gap: 2.0  # seconds cut from the training side
train_seconds: null  # train on only the last so many seconds of the training span
