# @package _global_
model:
  baseline: null
  method: paper
  regression: {penalty: none}
  gate: {penalty: none}
  # The competition's glove is in standard deviations about its mean, and the paper rests at its 0.
  motion: {threshold: 1.4, threshold_unit: deviations, merge: 4.0}
  rest: mean
