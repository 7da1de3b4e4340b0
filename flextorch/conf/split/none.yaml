# No test span: train on everything.
name: none
_target_: flextorch.evaluation.splits.NoSplit
