"""Samples in, sound samples out: gaps, the channel model and its repair, mains, the reference.

`criteria` says what is wrong with a window, by the `thresholds`. `screening` applies the criteria
to a whole recording. `channel_model` learns what is usual in training, `repair` asks it twice a
second while decoding, and `faults` puts the answers into words.
"""
