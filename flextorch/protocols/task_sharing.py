"""The comparison of Liu et al. 2010: single-task against multitask detectors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from flextorch.configuration.building import Config
from flextorch.errors import InputError
from flextorch.evaluation.task import Cell, Scores, Table, mean_defined
from flextorch.models.detector.model import Detector
from flextorch.protocols.continuous import Continuous
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording
from flextorch.report.findings import Figures
from flextorch.system.importing import name_of
from flextorch.training.engine.runner import Runner

# These findings are taken from the L1-logistic detector, whose weights belong to electrodes. Those
# of the multitask model belong to principal components.
ANALYSES = ("lag_scan", "auc_by_feature_count", "top_features")
# The first figures, the ROC curves and the scores over time, are the multitask model's own.
MULTITASK_FIGURES = 2


@dataclass(frozen=True)
class TaskSharing:
    """Three fits on one split. The decoder that is kept is the multitask one.

    An L1-logistic detector on every feature gives the lag and the weight analysis. The configured
    model is then fitted at that lag without shared weights, and with them.
    """

    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
        model = config["model"]
        if "shared_strength" not in model:
            raise InputError(
                f"protocol=task_sharing (experiment=liu2010) compares model=multitask with its "
                f"single-task form, and cannot run model={model['name']}. Leave model out."
            )

        def fit(name: str, **changes: Any) -> Outcome:
            return Continuous().run(recordings, config | changes, runner.within(name))

        single_task = {own.name: model[own.name] for own in fields(Detector) if own.name in model}
        single_task |= {"name": model["name"], "_target_": name_of(Detector)}
        sparse = fit(
            "sparse",
            model=single_task | {"loss": "logistic", "penalty": "lasso", "strength": None},
            conditioning=config["conditioning"] | {"pca": None},
            init_from=None,
        )
        at_lag = {"lags": [sparse.chosen["lag"]]}
        single = fit("single_task", model=single_task | at_lag, init_from=None)
        shared = fit("shared", model=model | at_lag)

        validation = _comparison(shared.validation, single.validation, sparse.validation)
        tables = [_table(validation, "held-out folds of the training span"), *shared.tables]
        test = None
        if shared.test and single.test and sparse.test:
            test = _comparison(shared.test, single.test, sparse.test)
            tables = [*shared.tables, _table(test, "test")]

        def figures() -> Figures:
            own, analyses = list(shared.figures().items()), list(sparse.figures().items())
            named = {
                f"L1-logistic detector: {c}": figure for c, figure in analyses[MULTITASK_FIGURES:]
            }
            return dict(own[:MULTITASK_FIGURES]) | named

        chosen = shared.chosen | {k: sparse.chosen[k] for k in ANALYSES if k in sparse.chosen}
        if (lags := sparse.choices.made.get("model.lags")) is not None:
            shared.choices.record("model.lags", lags)
        chosen["single_task_strength"] = single.chosen["strength"]
        return replace(
            shared, validation=validation, test=test, chosen=chosen, tables=tables, figures=figures
        )


def _comparison(shared: Scores, single: Scores, sparse: Scores) -> Scores:
    """The multitask scores, with each model's AUC and the share of 1 − AUC that sharing removes."""
    own = {"single_task": single, "multitask": shared, "sparse_logistic": sparse}
    scores = shared | {name: {k: s[k] for k in ("auc", "mean_auc")} for name, s in own.items()}
    scores["improvement"] = {
        name: 1 - (1 - shared["auc"][name]) / (1 - area) if area < 1 else float("nan")
        for name, area in single["auc"].items()
    }
    scores["mean_improvement"] = mean_defined(list(scores["improvement"].values()))
    return scores


def _table(scores: Scores, span: str) -> Table:
    single, shared = scores["single_task"], scores["multitask"]
    rows: list[list[Cell]] = [
        [name, single["auc"][name], shared["auc"][name], 100 * gain]
        for name, gain in scores["improvement"].items()
    ]
    rows.append(["mean", single["mean_auc"], shared["mean_auc"], 100 * scores["mean_improvement"]])
    columns = ["", "single-task AUC", "multitask AUC", "improvement in 1 - AUC (%)"]
    return Table(f"Single-task against multitask: {span}", columns, rows)
