# A later group may override the choice of an earlier one; the command line overrides them all.
defaults:
  - _self_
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
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # of every random choice in training
run_dir: ???  # optional: by default a new folder under outputs/, or under multirun/ with -m
test: true  # false leaves the test span undecoded and unscored
experiment_name: null  # set by experiment=...
survey:  # the checks of the training data as a whole, before the fit
  across_files: true  # compare the files' units, and the ranges of their targets
  scale_targets: false  # give each file's targets the range that most files have
  frozen_glove: true  # leave out the spans in which the targets are frozen
cache:  # of features, shared between runs; `flextorch cache` shows and clears it
  _target_: flextorch.features.cache.FeatureCache
  enabled: auto  # in a multirun or a sweep; or true, or false
  max_gb: 5.0  # beyond this, the entries that were unused for longest are deleted

hydra:
  run:
    dir: ${oc.select:run_dir,outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}}
  sweep:
    dir: ${oc.select:run_dir,multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}}
  output_subdir: null
  job:
    name: train
    chdir: false
  help:
    template: |
      Train, score and save a decoder.

        flextorch train model=lwr data=file data.path=FILE [run_dir=DIR] [seed=0]
        flextorch train resume=DIR
        flextorch train -m model=linear,lwr seed=0,1

      Choose an option of a group with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Change any of these values with KEY=VALUE, as in model.folds=3:

      $CONFIG
