# A later group may override the choice of an earlier one; the command line overrides them all.
defaults:
  - _self_
  - hydra_settings
  - protocol: continuous
  - split: holdout
  - conditioning: default
  - features: bands
  - postfilter: none
  - trainer: default
  - model: lwr
  - data: simulated
  - experiment: null
  - sweep: null
  - optional experiment/by_model: ${experiment}_${model}

seed: 0  # of every random choice in training
run_dir: ???  # optional: by default a new folder under outputs/, or under multirun/ with -m
init_from: null  # a run folder or a decoder file, whose weights the descent starts from
test: true  # false leaves the test span undecoded and unscored
experiment_name: null  # set by experiment=...
survey:  # the checks of the training span as a whole, before the fit
  across_files: true  # compare the files' units, and the ranges of their targets
  scale_targets: false  # give each file's targets the range that most files have
  frozen_glove: true  # leave out the spans in which the targets are frozen
cues:  # for data that are read with data.cues
  _target_: flextorch.training.inputs.cues.CueOptions
  delay: auto  # chosen on the folds; or [to_onset, to_offset], the seconds that the person is late
  coupling: auto  # the target of a finger beside a cued one: up to 0.3, and less for a clear signal; 0 for none
cache:  # of features, shared between runs; `flextorch cache` shows and clears it
  _target_: flextorch.features.cache.FeatureCache
  enabled: auto  # in a multirun or a sweep; or true, or false
  max_gb: 5.0  # beyond this, the entries that were unused for longest are deleted
