# Never run on real hardware by this project: see docs/sweeps.md.
defaults:
  - default
  - _self_

accelerator: gpu
