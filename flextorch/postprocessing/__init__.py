"""Stages that follow a model: they delay, filter, rescale or join its outputs."""
