"""`model=tangent`: covariances of whole trials in their tangent space."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PositiveFloat
from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.errors import InputError
from flextorch.features.trials import MIN_SAMPLES, Interval, band_pass, each_trial
from flextorch.models.imagery.classifier import TrialFeatures, TrialModel
from flextorch.models.imagery.network import Covariances, TangentSpace
from flextorch.numerics.riemann import mean_whitener
from flextorch.stage import Chain, Stage


@dataclass(frozen=True)
class Tangent(TrialModel):
    """Logistic regression on log(M^−½ C M^−½), for a trial's covariance C and their mean M.

    Barachant, Bonnet, Congedo and Jutten, "Multiclass brain-computer interface classification by
    Riemannian geometry", IEEE Transactions on Biomedical Engineering 59(4), 2012.
    """

    bands: Annotated[list[Interval], Field(min_length=1)] | None
    lags: list[PositiveFloat]
    shrinkage: Annotated[float, Field(gt=0, le=1)] | None

    scaled = False

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float, choices: Choices
    ) -> TrialFeatures:
        lags = sorted({max(1, round(lag * sfreq)) for lag in self.lags})
        if x.shape[1] - max(lags, default=0) < MIN_SAMPLES:
            raise InputError(
                f"model.lags={self.lags} leaves too little of a trial of {x.shape[1] / sfreq:g} s. "
                "Give the lags in seconds."
            )
        filters: list[Stage] = [band_pass(band, sfreq, "model.bands") for band in self.bands or ()]
        covariances = Covariances(filters or [Chain([])], lags, self.shrinkage).to(x.device)
        matrices = each_trial(covariances, x)
        # A flat trial has no place on the manifold, and would make the mean depend on the unit.
        whitener = mean_whitener(matrices[matrices.flatten(1).any(1)])
        stage = TangentSpace(covariances, whitener.float().to(x.device))
        return TrialFeatures(stage, stage.project(matrices).to(x.device), {})
