# @package _global_
model:
  penalty: none
