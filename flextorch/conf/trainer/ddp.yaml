# Several processes on one machine: one for each GPU, or CPU processes.
defaults:
  - default
  - _self_

devices: 2
strategy: ddp_spawn
