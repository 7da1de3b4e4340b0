"""From the training span to the frames that a model learns from."""
