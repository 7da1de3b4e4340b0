# @package _global_
model:
  reference: Fp1
