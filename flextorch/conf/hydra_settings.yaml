# @package _global_
# Where runs go, and the text of --help. Each run's resolved.yaml includes this too.
defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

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
