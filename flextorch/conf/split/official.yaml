name: official
_target_: flextorch.evaluation.splits.Official
gap: 2.0  # seconds cut from the training side
