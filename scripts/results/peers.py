"""The test r of ridge regression and of a plain LSTM, and a small network for `model=net`.

The peers get flextorch's split and its conditioned features, so that only the model differs.
"""

import lab
import numpy as np
import torch
from sklearn.linear_model import Ridge
from torch import Tensor, nn

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.frames import FOLD_GAP, Axes, Frames
from flextorch.numerics.statistics import correlation
from flextorch.training.inputs.conditioning import resolved

PEERS = RIDGE, LSTM = "scikit-learn's ridge", "a plain LSTM"
# Ridge reads each feature's means over this many bins of the past, each of this many seconds.
BINS, BIN, ALPHAS = 16, 0.1, 10.0 ** np.arange(1, 7)
UNITS, STEPS, BATCH, WINDOW, CHECK_EVERY = 128, 800, 16, 3.2, 50
# Each peer makes its one choice, of a penalty or of a step, on the end of the training span.
FITTED = 0.8


def score(prediction: Tensor, y: Tensor) -> float:
    return float(correlation(prediction, y).mean())


def ridge(x: Tensor, y: Tensor, rate: float) -> Tensor:
    """Predictions for all of x, of which the first frames have the targets y."""
    size = round(BIN * rate)
    means = nn.functional.avg_pool1d(nn.functional.pad(x.T, (BINS * size - 1, 0)), size, 1).T
    x = torch.cat([means[k * size :][: len(x)] for k in range(BINS)], 1)

    def fitted(alpha: float, count: int) -> Tensor:
        return torch.from_numpy(Ridge(alpha).fit(x[:count].numpy(), y[:count]).predict(x.numpy()))

    cut = round(FITTED * len(y))
    return fitted(max(ALPHAS, key=lambda a: score(fitted(a, cut)[cut : len(y)], y[cut:])), len(y))


def lstm(x: Tensor, y: Tensor, rate: float, seed: int) -> Tensor:
    torch.manual_seed(seed)
    cell, head = nn.LSTM(x.shape[1], UNITS), nn.Linear(UNITS, y.shape[1])
    optimiser = torch.optim.AdamW([*cell.parameters(), *head.parameters()], 3e-3)
    cut, window, candidates = round(FITTED * len(y)), round(WINDOW * rate), []
    for step in range(1, STEPS + 1):
        rows = torch.arange(window)[:, None] + torch.randint(cut - window, (BATCH,))
        optimiser.zero_grad()
        (head(cell(x[rows])[0]) - y[rows]).square().mean().backward()
        optimiser.step()
        if step % CHECK_EVERY == 0:
            with torch.no_grad():
                candidates.append(head(cell(x)[0]))
    return max(candidates, key=lambda prediction: score(prediction[cut : len(y)], y[cut:]))


def scores(file: str, peer: str, tested: float) -> list[dict[str, float]]:
    """For each seed. The last share `tested` of the recording is its test span."""
    recording = flextorch.read(lab.data() / file)
    x, y = torch.from_numpy(recording.features), torch.from_numpy(recording.targets)
    x, rate, start = x.reshape(*x.shape[:2], -1), recording.sfreq, round(len(x) * (1 - tested))
    stop = start - round(FOLD_GAP * rate)
    conditioning = build(compose_config([])["conditioning"], "conditioning")
    training = Frames(x[:stop], y[:stop], (stop,), Axes(rate, [], [], []))
    conditioning = resolved(conditioning, training, None, Choices())
    x = conditioning.fit(training, None)[0].run(x)[..., : x.shape[-1]].flatten(1)
    taught = (y[:stop] - y[:stop].mean(0)) / y[:stop].std(0)
    if peer == RIDGE:
        return [{"mean_r": score(ridge(x, taught, rate)[start:], y[start:])}]
    return [{"mean_r": score(lstm(x, taught, rate, seed)[start:], y[start:])} for seed in range(3)]


class TwoLayers(nn.Sequential):
    def __init__(self, n_chans: int, n_outputs: int, n_times: int, width: int = 64) -> None:
        first, second = nn.Linear(n_chans * n_times, width), nn.Linear(width, n_outputs)
        super().__init__(nn.Flatten(), first, nn.GELU(), second)
