"""Stages that map conditioned features, or another model's output, to a prediction."""
