"""`model=xcorr`: statistics of each channel's cross-correlation with a reference."""

from dataclasses import dataclass

from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.features.trials import each_trial
from flextorch.io.checks import listing
from flextorch.models.imagery.classifier import TrialFeatures, TrialModel
from flextorch.models.imagery.network import Correlograms
from flextorch.recording import find_names

# Over the hand's and the foot's motor cortex, in order of preference.
USUAL_REFERENCES = ("C3", "Cz", "C4")


@dataclass(frozen=True)
class CrossCorrelation(TrialModel):
    """Logistic regression on six statistics of each channel's R(m) = Σi reference(i) x(i − m).

    Siuly, Li, Wu and Yang, "Developing a logistic regression model with cross-correlation for
    motor imagery signal recognition".
    """

    reference: str | int | None

    scaled = True

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float, choices: Choices
    ) -> TrialFeatures:
        stage = Correlograms(self.reference_in(channel_names))
        chosen = {"reference": channel_names[stage.reference]}
        reason = (
            f"the first of {', '.join(USUAL_REFERENCES)} that there is, or else the first channel"
        )
        choices.resolve("reference", self.reference, Choice(chosen["reference"], reason))
        return TrialFeatures(stage, each_trial(stage, x), chosen)

    def reference_in(self, channel_names: list[str]) -> int:
        """The reference's index: the one asked for, or a usual one, or else the first channel."""
        wanted = USUAL_REFERENCES if self.reference is None else [str(self.reference)]
        found = [index for index in find_names(wanted, channel_names) if index is not None]
        if not found and self.reference is not None:
            raise InputError(
                f"model.reference={self.reference} is not among the usable channels. Choose from "
                f"{listing(channel_names, 128)}."
            )
        return found[0] if found else 0
