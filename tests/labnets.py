"""A user's own code. The tests copy this file to a folder outside the package."""

import os
import signal
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch.callbacks import Callback
from torch import nn

from flextorch.lightning import LWR
from flextorch.nn import Stage


class Small(nn.Module):
    def __init__(self, n_chans, n_outputs, n_times, width=8):
        super().__init__()
        self.unused = nn.Linear(1, 1)
        self.layers = nn.Sequential(
            *(nn.Conv1d(n_chans, width, 1), nn.BatchNorm1d(width), nn.GELU(), nn.Dropout(0.2)),
            *(nn.Flatten(), nn.Linear(width * n_times, n_outputs)),
        )

    def forward(self, x):
        return self.layers(x)


class Dense(nn.Conv1d):
    """Has an output for each time."""

    def __init__(self, n_chans, n_outputs, sfreq):
        super().__init__(n_chans, n_outputs, 1)
        self.sfreq = sfreq


class Recurrent(Stage):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.gru, self.head = nn.GRU(n_chans, 8, batch_first=True), nn.Linear(8, n_outputs)

    def forward(self, x, state=None):
        hidden, state = self.gru(x, state)
        return self.head(hidden), state


class Forgetful(Recurrent):
    def forward(self, x, state=None):
        return super().forward(x)


class Transposed(Dense):
    def forward(self, x):
        return super().forward(x).mT


class Peeking(Dense):
    def forward(self, x):
        return super().forward(x - x.mean(0))


class Long(nn.Conv1d):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs, 25)


class Needy(nn.Linear):
    def __init__(self, channels):
        super().__init__(channels, 1)


class Watch(Callback):
    """Writes down the validation score of each epoch."""

    def on_train_epoch_end(self, trainer, pl_module):
        with Path(f"watched-{trainer.global_rank}.txt").open("a") as file:
            print(float(trainer.callback_metrics["mean_validation_r"]), file=file)


class Signal(Callback):
    """Sends these signals to its own process, in the middle of the second epoch, once."""

    def __init__(self, names):
        self.names = names

    def on_train_batch_end(self, trainer, *_):
        if trainer.current_epoch == 1 and not Path("signalled").exists():
            Path("signalled").touch()
            for name in self.names:
                os.kill(os.getpid(), getattr(signal, name))


class Hoarder(Signal):
    def state_dict(self):
        return {"seen": np.zeros(1)}


def absolute_error(prediction, target):
    return torch.mean(abs(prediction - target))


class Robust(LWR):
    def __init__(self, delta=1.0, **options):
        super().__init__(**options)
        self.save_hyperparameters("delta")

    def loss(self, prediction, target):
        return nn.functional.huber_loss(prediction, target, delta=self.hparams.delta)


class Closed(LWR):
    def __init__(self):
        super().__init__()
