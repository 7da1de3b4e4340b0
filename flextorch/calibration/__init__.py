"""Comparing a new session with training, and adapting a decoder to it.

`check` gives the verdict, and `calibrate` chooses among candidates. Without targets it renews the
`front_end`, and undoes the features' `drift`. With them, `retraining` adds two trained decoders.
"""
