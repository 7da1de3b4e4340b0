# @package _global_
# Add your network's arguments on the command line, as in '+model.net.width=choice(16,32)'.
defaults:
  - shared/optuna
  - override /model: net

hydra:
  sweeper:
    params:
      model.learning_rate: tag(log, interval(3.0e-4, 1.0e-2))
      model.optimizer.weight_decay: tag(log, interval(0.01, 3.0))
