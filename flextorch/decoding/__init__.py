"""Trained decoders: predicting, streaming, storage. Needs neither Lightning nor Hydra."""
