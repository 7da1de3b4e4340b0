seed: 0
run_dir: deep_lwr
test: true
experiment_name: null
cache:
  _target_: flextorch.feature_cache.FeatureCache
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
features:
  bad_channels: []
  find_bad: true
  reference: average
  notch: null
  name: signed
  _target_: flextorch.features.signed.Signed
  bands:
  - - 5
    - 15
  - - 15
    - 30
  - - 70
    - 115
  - - 125
    - 175
  - - 70
    - 175
  window: 0.08
  hop: 0.04
  signed_bands:
  - - 0.2
    - 1.5
  - - 1.5
    - 4
  - - 4
    - 8
conditioning:
  name: default
  _target_: flextorch.features.conditioning.Conditioning
  log: true
  scale: robust
  clip: 3.0
  common_mode: true
  pca: null
  lags: []
  averages:
  - 0.1
  - 0.3
  - 1.0
postfilter:
  name: none
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  gradient_clip_val: null
  max_epochs: null
model:
  linear:
    name: lwr
    _target_: flextorch.training.lwr.LWR
    folds: 2
    method: end_to_end
    regression:
      _target_: flextorch.training.paths.Penalty
      penalty: elastic_net
      l1_ratio: 0.5
      strength: null
      focus: 0.7
    gate:
      _target_: flextorch.training.paths.Penalty
      penalty: elastic_net
      l1_ratio: 0.5
      strength: null
      focus: 0.7
    motion:
      _target_: flextorch.training.motion.Motion
      threshold: null
      threshold_unit: target
      merge: 1.0
    rest: mode
    alpha: null
    exclusive: false
    learning_rate: 0.001
    anchor: 1.0
    batch_size: 256
    epochs: 30
    patience: 4
  name: deep_lwr
  _target_: flextorch.training.deep_lwr.DeepRecipe
  folds: 2
  causal: true
  members: 1
  width: 4
  kernel: 0.4
  sparsity: 0.03
  focus: 1.0
  dropout: 0.15
  drift: 0.25
  window: 1
  batch_size: 8
  learning_rate: 0.006
  weight_decay: 0.3
  steps: 4
  epochs: 3
  patience: 4
  blend: null
data:
  name: simulated
  _target_: flextorch.datasets.simulated.load
  duration: 60
  n_channels: 4
  sfreq: 400
  seed: 0
  paradigm: flexion
