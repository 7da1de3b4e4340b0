# @package model
# The keys of detector, multitask and discriminator.
folds: 5  # contiguous folds of the training span
labels: bouts  # or velocity, for which the motion threshold applies to the finger's speed
motion:
  _target_: flextorch.training.motion.Motion
  threshold: null  # by default, 35% of the way from rest to the 99th percentile
  threshold_unit: target  # or deviations
  merge: 1.0  # seconds
leave_out: []  # fingers, as in [thumb]
lags: [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]  # seconds; the folds choose one
penalty: elastic_net  # or lasso, ridge, none
l1_ratio: 0.25  # the share of the L1 penalty in the elastic net
strength: null  # by default, chosen on the folds
focus: 0.7  # how much less relevant electrodes and bands are penalised; 0 for not at all
