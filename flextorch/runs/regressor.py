"""A decoder as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import nn

from flextorch.errors import InputError
from flextorch.recording import Recording
from flextorch.runs.experiment import fit


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`flextorch.fit` on features (frames, columns) whose rows are in time order.

    An output depends on earlier rows too, so split without shuffling. `score` is R².

    Args:
        model, overrides: As for `flextorch.fit`.
        sfreq: Rows a second.

    Attributes:
        decoder_: The fitted `Decoder`.
    """

    def __init__(
        self,
        model: str | type[nn.Module] = "lwr",
        sfreq: float = 20.0,
        overrides: Sequence[str] = (),
    ) -> None:
        self.model, self.sfreq, self.overrides = model, sfreq, overrides

    def fit(self, X: Any, y: Any) -> "Regressor":
        """`y` is (frames,) or (frames, targets)."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=2)
        recording = Recording(features=X, targets=y, sfreq=self.sfreq, source="X")
        decoder = fit(recording, self.model, overrides=self.overrides)
        if decoder.task.headline != "mean_r":
            raise InputError(f"model={self.model} classifies. Choose a regression, such as lwr.")
        self.decoder_, self._target_shape = decoder, y.shape[1:]
        return self

    def predict(self, X: Any) -> np.ndarray:
        """A row for each row of `X`, which is taken as a recording from its start."""
        check_is_fitted(self)
        outputs = self.decoder_.predict(validate_data(self, X, reset=False))
        return outputs.reshape(-1, *self._target_shape).astype(np.float64)
