"""Train a network of your own, save it, and decode with it live. The features are made up."""

import numpy as np
import torch

import flextorch


class Small(torch.nn.Module):
    def __init__(self, n_chans: int, n_outputs: int, n_times: int, width: int = 16) -> None:
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Conv1d(n_chans, width, 3, padding="same"),
            torch.nn.BatchNorm1d(width),
            torch.nn.GELU(),
            torch.nn.Flatten(),
            torch.nn.Linear(width * n_times, n_outputs),
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """(batch, n_chans, n_times) -> (batch, n_outputs)."""
        return self.layers(x)


rng = np.random.default_rng(0)
glove = np.maximum(0, np.sin(np.arange(2400)[:, None] / 20 * [1.1, 1.7]))
features = glove @ rng.standard_normal((2, 8)) + 0.5 * rng.standard_normal((2400, 8))
recording = flextorch.Recording(features=features, sfreq=20, targets=glove)

options = ["+model.net.width=8", "model.window=0.5", "model.epochs=2"]
flextorch.fit(recording.crop(0, 80), model=Small, overrides=options).save("small.safetensors")

decoder = flextorch.load("small.safetensors", trust=[Small])
stream = decoder.stream()
live = np.concatenate([stream.push(chunk) for chunk in np.split(features[1600:], 100)])
print(f"r = {np.corrcoef(live[:, 0], glove[1600:, 0])[0, 1]:.2f}")
