defaults:
  - /model/shared/deep_lwr@_here_
  - override /features@_global_.features: signed
