# Arguments of Lightning's Trainer. Any other may be given too, as in trainer.num_nodes=2.
accelerator: auto  # a GPU if there is one; or cpu, gpu
devices: 1  # on each node; several for a model that descends a gradient
precision: 32-true  # of gradient descent; or bf16-mixed, for example
gradient_clip_val: null  # the largest norm of a gradient; null does not clip
max_epochs: null  # by default, the model's own
logger: null  # beside TensorBoard: {_target_: module.Name, ...}, or a list of those
callbacks: null  # likewise
