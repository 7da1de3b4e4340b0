# @package _global_
defaults:
  - observation/pace@model
  - _self_

# Pace regression takes its errors for independent, and overfits badly on smooth features.
conditioning:
  averages: []
