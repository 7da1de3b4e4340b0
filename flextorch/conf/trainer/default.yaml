# Arguments of Lightning's Trainer. Add any other with a plus, as in +trainer.deterministic=true.
accelerator: auto  # a GPU if there is one; or cpu, gpu
devices: 1  # several only for deep_lwr and net
precision: 32-true  # of gradient descent; or bf16-mixed, for example
gradient_clip_val: null  # the largest norm of a gradient; null does not clip
max_epochs: null  # by default, the model's own
logger: null  # beside TensorBoard: {_target_: module.Name, ...}, or a list of those
callbacks: null  # likewise
