# @package _global_
model:
  baseline: null
  change: {strength: 0.0}
  penalty: none
