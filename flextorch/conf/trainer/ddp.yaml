# Several processes on one machine, for deep_lwr and net: one for each GPU, or CPU processes.
defaults:
  - default
  - _self_

devices: 2
strategy: ddp_spawn
