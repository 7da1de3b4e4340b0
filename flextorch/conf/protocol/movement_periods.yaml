# The protocol of experiment=wang2011: each finger is fitted and tested only while it moves.
name: movement_periods
_target_: flextorch.protocols.movement_periods.MovementPeriods
motion:
  _target_: flextorch.training.motion.Motion
  threshold: null  # by default, 35% of the way from rest to the 99th percentile
  threshold_unit: target  # or deviations
  merge: 1.2  # seconds
margin: 1.0  # seconds before the onset and after the offset
folds: 5  # contiguous test folds
