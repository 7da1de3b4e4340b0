"""A decoder as one ONNX file, made from its own stages.

A stage's state has Python numbers in it and tensors that change shape, while an ONNX graph has one
vector. But what a stage does with a hop depends only on how many hops came before, and soon
repeats. `schedule` finds each stage's few cases, `hop` joins them under a counter, and `graph`
makes each case a branch of an ONNX `If`. `file` writes and verifies, and `engine` runs the result.
"""
