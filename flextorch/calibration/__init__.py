"""Comparing a new session with training, and adapting a decoder to it.

`check` gives the verdict. `calibrate` renews the `front_end` and the features' `scales`, and with
targets also the supervised spatial `filters` and the `weights`.
"""
