"""Stages that turn a signal into frames of features, and condition those for a model."""
