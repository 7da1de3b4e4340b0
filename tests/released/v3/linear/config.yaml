seed: 0
run_dir: linear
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
  name: linear
  _target_: flextorch.recipes.linear.LinearRecipe
  folds: 2
  lag: 0.0
  baseline: 12.0
  change:
    _target_: flextorch.recipes.shared.change.Change
    dropout: 0.15
    gain: 0.2
    offset: 0.2
    strength: null
  subsample: 60000000.0
  penalty: elastic_net
  l1_ratio: 0.5
  strength: null
  focus: 0.7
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
