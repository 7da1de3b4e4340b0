# @package _global_
defaults:
  - shared/optuna
  - override /model: snds

hydra:
  sweeper:
    params:
      model.grid: choice(16, 24, 32, 48)
      model.observation.focus: interval(0, 1.25)
      model.observation.l1_ratio: interval(0.1, 1)
      conditioning.clip: choice(2.0, 3.0, 5.0)
      conditioning.averages: choice("[0.15]", "[0.15,0.5]", "[0.1,0.3,1.0]")
