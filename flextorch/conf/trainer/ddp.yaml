# Several processes on one machine, for model=deep_lwr: one for each GPU, or CPU processes.
defaults:
  - default
  - _self_

devices: 2
strategy: ddp_spawn
