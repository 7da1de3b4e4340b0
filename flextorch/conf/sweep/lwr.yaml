# @package _global_
defaults:
  - shared/optuna
  - override /model: lwr

hydra:
  sweeper:
    params:
      model.regression.focus: interval(0, 1.25)
      model.regression.l1_ratio: interval(0.1, 1)
      model.gate.focus: interval(0, 1.25)
      model.gate.l1_ratio: interval(0.1, 1)
      model.motion.merge: choice(0.25, 0.5, 1.0, 2.0)
      model.exclusive: choice(false, true)
      conditioning.clip: choice(2.0, 3.0, 5.0)
      conditioning.averages: choice("[0.15,0.5]", "[0.1,0.3,1.0]", "[0.2,0.6,1.5]")
