# Arguments of Lightning's Trainer. Add any other with a plus, as in +trainer.deterministic=true.
accelerator: auto
devices: 1
precision: 32-true
gradient_clip_val: null
max_epochs: null  # by default, the model's own
logger: null  # beside TensorBoard: {_target_: module.Name, ...}, or a list of those
callbacks: null  # likewise
