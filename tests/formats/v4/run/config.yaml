seed: 0
run_dir: run
init_from: null
test: true
experiment_name: null
survey:
  across_files: true
  scale_targets: false
  frozen_glove: true
cues:
  _target_: flextorch.training.inputs.cues.CueOptions
  delay: auto
  coupling: auto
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
  new_mains: auto
  spatial: auto
  whiten: auto
  repair: true
  margin: 2.0
  name: bands
  _target_: flextorch.features.bands.Bands
  bands: auto
  flatten: auto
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
  name: lwr
  _target_: flextorch.models.lwr.options.LWROptions
  module: flextorch.lightning.LWR
  folds: 5
  lag: 0.0
  baseline: 12.0
  detrend: auto
  change:
    _target_: flextorch.training.perturbation.Perturbation
    dropout: 0.15
    gain: 0.2
    offset: 0.2
    strength: null
  subsample: 60000000.0
  method: end_to_end
  regression:
    _target_: flextorch.training.penalty.Penalty
    penalty: elastic_net
    l1_ratio: 0.5
    strength: null
    focus: 0.7
    solver: newton
  gate:
    _target_: flextorch.training.penalty.Penalty
    penalty: elastic_net
    l1_ratio: 0.5
    strength: null
    focus: 0.7
    solver: newton
  motion:
    _target_: flextorch.training.motion.Motion
    threshold: null
    threshold_unit: target
    merge: 1.0
  rest: mode
  alpha: null
  exclusive: false
  learning_rate: null
  anchor: null
  batch_size: null
  epochs: 30
  patience: 4
  stop_epoch: null
data:
  name: simulated
  _target_: flextorch.datasets.simulated.load
  duration: 100
  n_channels: 4
  sfreq: 400
  seed: 0
  paradigm: flexion
  noise: mild
  cues: false
