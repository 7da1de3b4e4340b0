# @package _global_
# The labels stay as they are: AUCs on different labels cannot be compared.
defaults:
  - shared/optuna
  - override /model: multitask

hydra:
  sweeper:
    params:
      model.focus: interval(0, 1.25)
      model.l1_ratio: interval(0.1, 1)
      conditioning.clip: choice(2.0, 3.0, 5.0)
      conditioning.common_mode: choice(true, false)
      conditioning.averages: choice("[0.15,0.5]", "[0.1,0.3,1.0]", "[0.2,0.6,1.5]")
