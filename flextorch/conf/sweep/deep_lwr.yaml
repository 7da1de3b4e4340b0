# @package _global_
defaults:
  - shared/optuna
  - override /model: deep_lwr

hydra:
  sweeper:
    params:
      model.sparsity: tag(log, interval(0.01, 0.1))
      model.focus: range(0.5, 1.75, 0.25)
      model.width: choice(16, 32, 48)
      model.dropout: choice(0.0, 0.15, 0.3)
      model.drift: choice(0.1, 0.25, 0.4)
      model.learning_rate: tag(log, interval(2.0e-3, 1.5e-2))
