"""A decoder as one ONNX file."""
