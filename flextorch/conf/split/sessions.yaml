# Test on each of several files in turn, and train on the others.
name: sessions
_target_: flextorch.evaluation.splits.Sessions
train_seconds: null  # train on only the last so many seconds of the training span
