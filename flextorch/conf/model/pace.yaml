# @package _global_
# Pace regression. Its keys are in observation/pace.yaml.
defaults:
  - observation/pace@model
  - _self_

# Pace regression takes its errors for independent, and overfits badly on smooth features.
conditioning:
  averages: []
