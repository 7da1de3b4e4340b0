"""The engine that recipes run on, with Lightning. It names no model."""
