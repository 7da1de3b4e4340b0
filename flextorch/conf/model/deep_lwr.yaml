# A small gated recurrent network. Its keys are in shared/deep_lwr.yaml.
defaults:
  - shared/deep_lwr@_here_
  - override /features@_global_.features: signed
