seed: 0
run_dir: detector
test: true
experiment_name: null
survey:
  across_files: true
  scale_targets: false
  frozen_glove: true
cache:
  _target_: flextorch.features.cache.FeatureCache
  enabled: false
  max_gb: 5.0
protocol:
  name: continuous
  _target_: flextorch.protocols.continuous.Continuous
split:
  name: holdout
  _target_: flextorch.evaluation.splits.Holdout
  fraction: 0.3333333333333333
  side: last
  gap: 2.0
conditioning:
  name: default
  _target_: flextorch.features.conditioning.Conditioning
  log: auto
  scale: robust
  clip: auto
  common_mode: auto
  pca: null
  lags: []
  averages: auto
  counts: auto
  sessions: true
features:
  bad_channels: []
  find_bad: true
  reference: average
  notch: auto
  spatial: auto
  repair: true
  margin: 2.0
  name: bands
  _target_: flextorch.features.bands.Bands
  bands: auto
  window: 0.12
  hop: 0.04
postfilter:
  name: none
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  gradient_clip_val: null
  max_epochs: null
  logger: null
  callbacks: null
model:
  folds: 2
  labels: bouts
  motion:
    _target_: flextorch.recipes.shared.motion.Motion
    threshold: null
    threshold_unit: target
    merge: 1.0
  leave_out: []
  lags:
  - 0
  - 0.1
  penalty: elastic_net
  l1_ratio: 0.25
  strength: null
  focus: 0.7
  name: detector
  _target_: flextorch.recipes.detector.recipe.Detector
  loss: logistic
  balanced: true
  false_alarms: 3.0
  solver: newton
data:
  name: simulated
  _target_: flextorch.datasets.simulated.load
  duration: 60
  n_channels: 4
  sfreq: 400
  seed: 0
  paradigm: flexion
  noise: mild
