"""Folds that take turns: each frame's held-out output must come from its own fold."""

import torch

from flextorch.frames import Axes, Frames
from flextorch.models.snds.start import held_out_outputs
from flextorch.stage import Stage


class Numbered(Stage):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def forward(self, x, state=None):
        return torch.full((*x.shape, 1), float(self.number)), None


def test_each_frame_is_filtered_by_the_fold_that_holds_it_out():
    y = torch.zeros(600, 3)
    frames = Frames(y[..., None], y, (250, 350), Axes(10.0, [], [], [*"abc"]), interleaved=True)
    folds = frames.folds(2)
    assert folds.owner.diff().count_nonzero() > 1
    found = held_out_outputs([Numbered(0), Numbered(1)], y, frames, folds)
    assert found[:, 0, 0].tolist() == folds.owner.tolist()
