# Test on the data set's own test span.
name: official
_target_: flextorch.evaluation.splits.Official
gap: 2.0  # seconds cut from the training side
