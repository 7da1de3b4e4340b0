from dataclasses import replace
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flextorch
from flextorch import DataWarning, Events, InputError, Recording
from flextorch.decoding.cues import with_cue_targets
from flextorch.evaluation.cue_targets import Delay, cue_targets, trial_starts
from flextorch.evaluation.splits import Holdout, KFold
from flextorch.frames import Axes, Frames
from flextorch.lightning import LWR, DataModule
from flextorch.recording import FINGERS
from flextorch.stage import Chain
from tests.contract.pretend_gpu import pretend_gpu
from tests.support import metrics_of, outcome_of, predictions

CASES = sorted(Path(__file__).parents[1].glob("contract/cases/*.txt"))
QUICK = "model=linear", "model.folds=2"
GIVEN = "cues.delay=[0.7,0.7]", "cues.coupling=0.1"


def planted(labels, delay=(0.7, 0.7)):
    """Ready features that follow the cues after `delay`, with a glove in another unit."""
    cues = Events(1 + 4.0 * np.arange(len(labels)), labels, 2)
    names = sorted({name for label in labels for name in label.split("+")}, key=FINGERS.index)
    hand = cue_targets(cues, names, Delay(*delay), np.arange(10 * (4 * len(labels) + 2)) / 10)
    rng = np.random.default_rng(0)
    features = np.repeat(hand, 2, 1) + 0.3 * rng.standard_normal((len(hand), 2 * len(names)))
    glove = 900 + 50 * hand + 0.1 * rng.standard_normal(hand.shape)
    return Recording(features=features, sfreq=10, targets=glove, target_names=names, cues=cues)


@pytest.fixture(scope="module")
def three():
    return planted(np.random.default_rng(0).permutation(["thumb", "index", "ring"] * 12).tolist())


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_every_model_learns_from_cues(case, three):
    quick = case.read_text().splitlines()[0].split()
    outcome = outcome_of(three, f"model={case.stem}", *quick, *GIVEN)
    assert outcome.decoder.output_names == ["thumb", "index", "ring"]
    assert outcome.test[outcome.decoder.task.headline] > 0.7
    assert outcome.test["cues"]["accuracy"] > 0.9


@pytest.mark.parametrize("delay", [(0.3, 1.2), (1.1, 0.5)])
def test_both_delays_are_found(delay):
    recording = planted(["thumb", "index", "thumb+index"] * 6, delay)
    decoder = flextorch.fit(recording, overrides=QUICK)
    assert_allclose(decoder.about["cues"]["delay"], delay, atol=0.21)
    assert decoder.evaluate(recording)["cues"]["accuracy"] == 1


def test_the_participants_raw_signal_gives_its_hand_from_0_to_1(decoder, later):
    assert_allclose(decoder.about["cues"]["delay"], [0.7, 0.7], atol=0.21)
    with_glove, without = decoder.evaluate(later), decoder.evaluate(replace(later, targets=None))
    assert with_glove["mean_r"] > 0.6
    assert with_glove["cues"] == without["cues"]
    assert without["cues"]["trials"] == 15
    assert without["cues"]["accuracy"] >= 0.8
    low, high = np.quantile(decoder.predict(later), [0.3, 0.99])
    assert abs(low) < 0.15 < 0.6 < high < 1.4


def test_neither_the_glove_nor_the_test_spans_cues_reach_the_decoder(three):
    frozen = three.targets.copy()
    frozen[100:200] = 0
    labels = [*three.cues.labels[:24], *reversed(three.cues.labels[24:])]
    changed = replace(three, targets=frozen, cues=replace(three.cues, labels=labels))
    first, second = outcome_of(three, *QUICK), outcome_of(changed, *QUICK)
    assert_array_equal(first.predictions.prediction, second.predictions.prediction)
    assert first.test["mean_r2"] > 0.7
    assert first.test["cues"]["accuracy"] > second.test["cues"]["accuracy"]


@given(st.lists(st.floats(2.5, 7), min_size=12, max_size=20), st.integers(2, 5), st.integers(1, 3))
def test_no_split_or_fold_cuts_a_trial(spacings, count, every):
    onsets = np.cumsum(spacings)
    time = np.arange(10 * (onsets[-1] + 5)) / 10
    cues = Events(onsets, ["a"] * len(onsets), 2)
    recording = Recording(features=time, sfreq=10, cues=cues)
    for split in (Holdout(1 / count, "last", 2.0), KFold(count, 2.0)):
        for partition in split.partitions([recording]):
            edges = np.ravel([partition.test, *partition.train])[:, None]
            assert not ((edges > onsets + 1e-6) & (edges < onsets + 2.5 - 1e-6)).any()

    x, starts = torch.tensor(time)[:, None], trial_starts([recording], [time])
    frames = Frames(x[..., None], x, (len(x),), Axes(10, [], [], []), trial_starts=starts)
    frames = frames.streamed(Chain([]), every)
    trial = np.searchsorted(onsets, frames.y[:, 0].numpy(), "right")
    owners = frames.folds(count).owner.numpy()
    assert all(len(set(owners[trial == number])) == 1 for number in set(trial))
    assert len(set(owners[trial > 0])) == count


def test_a_run_records_its_choices_and_calls_shuffled_cues_chance(three, cli, no_figures):
    np.savez("day.npz", features=three.features, sfreq=10)
    codes = np.random.default_rng(1).permutation([1, 2, 3] * 12)
    rows = zip(three.cues.onsets, codes, strict=True)
    Path("events.csv").write_text("onset,value\n" + "".join(f"{t},{c}\n" for t, c in rows))
    data = "data=file", "data.path=day.npz", "data.cues=events.csv", "data.cue_duration=2"
    assert cli("train", *data, "data.cue_labels={1:a,2:b,3:'<c>'}", *QUICK, "run_dir=first")[0] == 0
    metrics, page = metrics_of("first"), Path("first/report.html").read_text("utf-8")
    assert metrics["test"]["mean_r"] < metrics["test"]["mean_r_chance"]
    assert "is no better than chance. Check" in page
    assert "<c>" not in page
    assert metrics["choices"]["cues.delay"]["value"] == metrics["chosen"]["cues"]["delay"]

    status, _, said = cli("train", "-cd", "first", "-cn", "resolved", "run_dir=again")
    assert (status, "cues.delay" in said) == (0, False)
    assert_array_equal(predictions("first"), predictions("again"))


@pytest.mark.filterwarnings("ignore:.*(log_every_n_steps|LeafSpec|not used)")
def test_a_trainer_takes_cues_and_a_trained_module_takes_other_ones(three):
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(max_epochs=1, accelerator="cpu", **options)
    module, data = LWR(folds=2), DataModule(replace(three, targets=None, target_names=[]), GIVEN)
    trainer.fit(module, data)
    assert trainer.test(module, data, verbose=False)[0]["test/cues/accuracy"] == 1
    other = DataModule(three.crop(0, 100), split="none")
    assert trainer.validate(module, other, verbose=False)[0]["mean_validation_r"] > 0.8


def test_a_decoder_of_a_glove_takes_cues_in_its_own_range_and_delay():
    recording = planted(["thumb", "index"] * 10, (1.0, 1.4))
    decoder = flextorch.fit(replace(recording, cues=None), overrides=QUICK)
    labelled = with_cue_targets(decoder, replace(recording, targets=None))
    time = np.arange(len(labelled.targets)) / labelled.target_sfreq
    expected = 900 + 50 * cue_targets(recording.cues, ["thumb", "index"], Delay(1.0, 1.4), time)
    assert np.abs(labelled.targets - expected).mean() < 1
    assert decoder.evaluate(replace(recording, targets=None))["cues"]["accuracy"] == 1


def test_cues_train_on_another_device(three):
    with pretend_gpu():
        assert outcome_of(three, *QUICK, GIVEN[0]).test["cues"]["accuracy"] == 1


def test_cues_that_a_decoder_lacks_are_named(decoder, later):
    def renamed(labels):
        return replace(later, targets=None, cues=replace(later.cues, labels=labels))

    with pytest.warns(DataWarning, match="cues of wrist.*left out"):
        assert decoder.evaluate(renamed(["wrist", *later.cues.labels[1:]]))["cues"]["trials"] == 14
    with pytest.raises(InputError, match=r"cues of T1.*cue_labels=\{T1:thumb\}"):
        decoder.evaluate(renamed(["T1"] * 15))


def test_what_cannot_be_trained_is_refused(three):
    misspelled = replace(three.cues, labels=["thmub", *three.cues.labels[1:]])
    with pytest.raises(InputError, match=r"too few cues of 'thmub' \(1\)"):
        flextorch.fit(replace(three, cues=misspelled))
    with pytest.warns(flextorch.DataWarning, match="has no effect: the data were read without"):
        flextorch.fit(replace(three, cues=None), "linear", overrides=GIVEN)
    with pytest.raises(InputError, match=r"cues\.delay=\[800, 900\] is not allowed"):
        flextorch.fit(three, overrides=["cues.delay=[800,900]"])
    late = replace(three, cues=replace(three.cues, labels=[*three.cues.labels[:-3], *"xxx"]))
    with pytest.raises(InputError, match="Every cue of x lies in test span 2"):
        outcome_of(replace(late, targets=None), *QUICK, *GIVEN, "split=kfold", "split.folds=2")
    with pytest.raises(InputError, match="takes no cues"):
        flextorch.fit(three, "snds", experiment="wang2011")


def test_real_eeg_trains_from_its_annotations(real_data):
    paths = sorted(real_data.glob("physionet_mi/S001/S001R0[48].edf"))
    runs = [flextorch.read(path, cues=True, cue_labels=["T1", "T2"]) for path in paths]
    outcome = outcome_of(runs, *QUICK, "split=none", "features.hop=0.1")
    assert outcome.validation["cues"]["trials"] == 30
    assert outcome.validation["cues"]["accuracy"] > outcome.validation["cues"]["accuracy_chance"]
