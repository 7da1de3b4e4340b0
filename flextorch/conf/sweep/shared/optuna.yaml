# @package _global_
# Give each space some intervals: among choices alone, the sampler repeats its best trial.
defaults:
  - override /hydra/sweeper: optuna

test: false  # no trial decodes the test span

hydra:
  mode: MULTIRUN
  sweep:
    # Job numbers start again when a study is continued, so the time tells the trials apart.
    subdir: trial-${now:%m%d-%H%M%S}-${hydra.job.num}
  sweeper:
    direction: maximize  # the validation score
    study_name: flextorch
    storage: null  # by default, study.db in the sweep's folder
    n_trials: 20  # in the whole study, counting those that have already ended
    n_jobs: 2  # trials that are asked for at a time
    max_failure_rate: 1.0  # go on however many trials fail
    sampler:
      seed: 0
      n_startup_trials: 8  # drawn at random, before the search is guided
