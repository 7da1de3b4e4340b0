# @package _global_
model:
  baseline: null
  penalty: none
