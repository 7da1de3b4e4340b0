"""How a run calls Lightning's `Trainer`: its options, callbacks, checkpoints and processes."""
