name: kfold
_target_: flextorch.evaluation.splits.KFold
folds: 5
gap: 2.0  # seconds cut from the training side
