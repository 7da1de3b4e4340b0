name: continuous
_target_: flextorch.protocols.continuous.Continuous
