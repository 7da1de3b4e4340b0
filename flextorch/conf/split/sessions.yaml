name: sessions
_target_: flextorch.evaluation.splits.Sessions
