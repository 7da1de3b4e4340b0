# Train on one span of a recording, and decode another.
name: continuous
_target_: flextorch.protocols.continuous.Continuous
