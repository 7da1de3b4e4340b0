name: none
_target_: flextorch.evaluation.splits.NoSplit
