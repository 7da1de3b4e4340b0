"""Adapting a trained decoder to a short recording: its scales, its filters and its weights."""
