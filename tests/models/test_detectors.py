import json
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import flextorch
from flextorch import InputError, Recording
from flextorch.models.detector.objectives import SingleTask
from flextorch.report.figures import png
from tests.support import outcome_of, save_npz, small_recording

FAST = "model.folds=2", "model.lags=[0]"


def planted():
    """Ready features at 20 Hz. One kind of channel i tells of finger i 0.3 s ahead."""
    rng = np.random.default_rng(0)
    moving = np.eye(6)[rng.integers(0, 6, 150)].repeat(8, 0)[:, :3]
    features = rng.standard_normal((1200, 6, 2))
    features[:, :3, 1] += 2 * np.roll(moving, -6, 0)
    return Recording(features=features, sfreq=20.0, targets=moving, target_names=list("abc"))


PLANTED = "conditioning=none", "model.motion.merge=0", "model.folds=2"


def test_the_lag_and_the_features_that_were_planted_are_found():
    recording = planted()
    outcome = outcome_of(recording, "model=detector", *PLANTED)
    chosen = outcome.chosen
    assert (chosen["lag"], outcome.decoder.lookahead) == (0.3, 0)
    assert outcome.test["mean_auc"] > 0.88
    top = {(feature["channel"], feature["kind"]) for feature in chosen["top_features"][:3]}
    assert top == {(name, recording.feature_names[1]) for name in recording.channel_names[:3]}
    one, *_, every = chosen["auc_by_feature_count"]["mean_auc"]
    assert one > 0.88
    assert every == pytest.approx(outcome.validation["mean_auc"], abs=0.01)


@pytest.mark.parametrize("model", ["multitask", "discriminator"])
def test_fingers_that_are_left_out_or_move_in_one_fold_break_nothing(model):
    recording = small_recording()
    targets = recording.targets.copy()
    targets[len(targets) // 4 :, 1] = targets[:, 1].min()
    options = f"model={model}", *FAST, "model.strength=0.05", "model.leave_out=[Thumb]"
    # The index jumps to its rest and stays exactly there, as a frozen sensor would.
    outcome = outcome_of(replace(recording, targets=targets), *options, "survey.frozen_glove=false")
    assert outcome.test["undefined"] == ["thumb", "index"]
    assert np.isfinite(outcome.predictions.prediction).all()
    assert outcome.test[outcome.decoder.task.headline] > 0.6
    assert png(next(iter(outcome.figures().values())))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("model.leave_out=[toe]", "'toe', which is not a target"),
        ("model.motion.threshold=1e9", "No finger both moves and rests"),
        ("model.lags=[150]", "model.lags"),
        ("experiment=liu2010", "cannot run model=detector"),
    ],
)
def test_bad_options_are_refused(option, message):
    with pytest.raises(InputError, match=message):
        outcome_of(planted(), "model=detector", option)


@pytest.mark.usefixtures("no_figures")
def test_an_interrupted_run_resumes_to_the_same_scores(cli, monkeypatch):
    path = save_npz(Path("planted.npz"), planted())
    command = "train", "model=multitask", "model.loss=hinge", "data=file", f"data.path={path}"
    command += *PLANTED, "model.lags=[0,0.3]"
    assert cli(*command, "run_dir=whole")[0] == 0
    score, steps = SingleTask.score, count()

    def interrupted(self, weights):
        if next(steps) == 3:
            raise KeyboardInterrupt
        return score(self, weights)

    with monkeypatch.context() as patch:
        patch.setattr(SingleTask, "score", interrupted)
        assert cli(*command, "run_dir=cut")[0] == 130
    assert cli("train", "resume=cut")[0] == 0

    whole, cut = (json.loads(Path(run, "metrics.json").read_text()) for run in ("whole", "cut"))
    assert (cut["test"], cut["chosen"]) == (whole["test"], whole["chosen"])
    with np.load("cut/predictions.npz") as saved:
        expected = roc_auc_score(saved["target"], saved["prediction"])
    assert cut["test"]["mean_auc"] == pytest.approx(expected)
    thresholds = list(cut["chosen"]["decision_threshold"].values())
    assert flextorch.load("cut").task.thresholds == thresholds


@pytest.mark.parametrize("raw", [True, False])
def test_liu2010_compares_single_task_with_multitask(raw):
    options = "model.folds=2", "model.lags=[0,0.3]", "conditioning.pca=10", "features.count=5"
    outcome = outcome_of(small_recording() if raw else planted(), "experiment=liu2010", *options)
    test = json.loads(json.dumps(outcome.test))
    for name, gain in test["improvement"].items():
        single, shared = (1 - test[model]["auc"][name] for model in ("single_task", "multitask"))
        assert gain == pytest.approx((single - shared) / single)
    assert test["multitask"]["auc"] == test["auc"] != test["single_task"]["auc"]
    assert test["sparse_logistic"]["mean_auc"] > 0.6
    assert not outcome.chosen["top_features"][0]["channel"].startswith("PC")
    assert "multitask AUC" in outcome.tables[-1].columns


def test_liu2010_neither_fits_on_nor_scores_a_bad_span():
    recording, outcomes = replace(planted(), bad_spans=[(10.0, 15.0), (55.0, 60.0)]), []
    options = "experiment=liu2010", *FAST, "conditioning.pca=5", "model.strength=0.1"
    for junk in (0.0, 9.0):
        features, targets = recording.features.copy(), recording.targets.copy()
        for series in (features, targets):
            series[200:300] = series[1100:] = junk
        outcomes.append(
            outcome_of(replace(recording, features=features, targets=targets), *options)
        )
    for model in ("single_task", "multitask", "sparse_logistic"):
        assert outcomes[0].test[model] == outcomes[1].test[model]


def test_the_switch_keeps_to_its_budget_and_leaves_the_scores_alone():
    free, tight = (
        outcome_of(planted(), "model=detector", *PLANTED, "model.lags=[0.3]", budget)
        for budget in ("model.false_alarms=null", "model.false_alarms=3")
    )
    np.testing.assert_array_equal(tight.predictions.prediction, free.predictions.prediction)
    assert (list(free.predictions.details), list(tight.predictions.details)) == ([], ["on"])
    assert free.test["mean_false_alarms_per_minute"] > 15
    assert tight.test["mean_false_alarms_per_minute"] < 6
    assert tight.test["mean_detected"] > 0.7
