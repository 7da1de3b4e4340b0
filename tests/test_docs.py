"""The manual: the tutorial and the examples run, and every other command would start.

`mkdocs build --strict` checks the links within docs/, and scripts/manual/check_tutorial.py runs the
tutorial at its full size from a wheel.
"""

import argparse
import re
import runpy
import shutil
import sys
from copy import deepcopy
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.datasets import download, imagery, simulated
from flextorch.recording import FINGERS
from flextorch.runs import experiment
from scripts.manual.check_tutorial import ROOT, TUTORIAL, blocks, commands, save_scripts
from tests.datasets import iva
from tests.support import metrics_of, save_npz

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CUES, PAPER = ROOT / "docs/without-a-glove.md", ROOT / "docs/for-a-paper.md"
# The least that each option can be. The commands are otherwise run as they stand.
SMALLEST = {"folds": 2, "epochs": 1, "steps": 2, "members": 1, "grid": 8, "particles": 50}
GROUPS = "protocol", "split", "features", "conditioning", "model", "postfilter", "trials"

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # From within Optuna 2.
    pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning"),
]


def flextorch_commands(page):
    starts = {"flextorch": [], "scripts/run": ["train"]}
    return [[*starts[program], *rest] for program, *rest in commands(page) if program in starts]


def shrink(options):
    for key, value in options.items():
        if isinstance(value, dict):
            shrink(value)
        elif key in SMALLEST:
            options[key] = SMALLEST[key]


def write_edf(path, recording, targets=False):
    columns = zip(recording.signal.T, recording.channel_names, strict=True)
    signals = [
        edfio.EdfSignal(x.astype(float), recording.sfreq, label=n, physical_dimension="uV")
        for x, n in columns
    ]
    if targets:
        gloves = zip(recording.targets.T, FINGERS, strict=True)
        signals += [edfio.EdfSignal(y.astype(float), 25, label=name) for y, name in gloves]
    events = recording.events
    cues = zip(events.onsets, events.labels, strict=True) if events else ()
    marks = [edfio.EdfAnnotation(t, 4, "T1" if label == "left_hand" else "T2") for t, label in cues]
    edfio.Edf(signals, annotations=marks).write(path)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    (ecog,) = simulated.load(90, 4, 1000, 0, high_gamma=3)
    for number in (1, 2):
        save_npz(folder / f"day{number}.npz", ecog.crop(45 * number - 45, 45 * number))
        write_edf(folder / f"run{number}.edf", ecog.crop(number, 50), targets=True)
        eeg = imagery.simulate(61, 6, 160, number)
        save_npz(
            folder / f"cues{number}.npz",
            eeg,
            event_onsets=eeg.events.onsets,
            event_labels=eeg.events.labels,
        )

    signal, glove = ecog.signal.astype(np.int16), ecog.targets.repeat(40, 0)
    (train, test), (train_dg, test_dg) = (np.split(x, [60_000]) for x in (signal, glove))
    savemat(
        folder / "sub1_comp.mat", {"train_data": train, "train_dg": train_dg, "test_data": test}
    )
    savemat(folder / "sub1_testlabels.mat", {"test_dg": test_dg})
    cells = np.empty((3, 3, 1), object)
    for own, array in zip(cells, (train, train_dg, test), strict=True):
        own[0, 0] = own[1, 0] = own[2, 0] = array
    savemat(folder / "raw_training_data.mat", {"train_ecog": cells[0], "train_dg": cells[1]})
    savemat(folder / "leaderboard_data.mat", {"leaderboard_ecog": cells[2]})

    sets = folder / "cache/datasets"
    for name in ("bci4", "miller/fingerflex/data/bp", "bci3_iva/100Hz", "physionet_mi/S001"):
        (sets / name).mkdir(parents=True)
    for path in folder.glob("sub1_*.mat"):
        shutil.copy(path, sets / "bci4")
    flex = (1000 + 200 * glove).astype(np.uint16)
    savemat(sets / "miller/fingerflex/data/bp/bp_fingerflex.mat", {"data": signal, "flex": flex})
    iva.write_subject(sets / "bci3_iva/100Hz")
    for run in range(4, 16, 2):
        write_edf(sets / f"physionet_mi/S001/S001R{run:02}.edf", imagery.simulate(61, 6, 160, run))
    return folder


@pytest.fixture
def small_models(monkeypatch):
    train = experiment.train

    def train_small(recordings, config, *arguments):
        config = deepcopy(config)
        shrink(config["model"])
        shrink(config["protocol"])
        return train(recordings, config, *arguments)

    monkeypatch.setattr(experiment, "train", train_small)
    monkeypatch.setattr(download.DataSet, "_download", lambda *_: pytest.fail("It downloads."))


@pytest.fixture
def workspace(samples, cli, small_models, monkeypatch):
    shutil.copytree(samples, ".", dirs_exist_ok=True)
    monkeypatch.setenv("FLEXTORCH_CACHE", str(Path("cache").resolve()))


def test_the_tutorial_runs_and_shows_what_it_says(cli, small_models):
    save_scripts(TUTORIAL, Path())
    printed = {}
    for program, *arguments in commands(TUTORIAL):
        if program == "python":
            runpy.run_path(*arguments)
        elif program == "tensorboard":
            assert list(Path(arguments[-1]).rglob("events.out.tfevents.*"))
        else:
            status, output, errors = cli(*arguments)
            assert (program, status) == ("flextorch", 0), (arguments, errors)
            printed.setdefault(arguments[0], []).append(output)

    runs = [metrics_of(f"runs/{name}") for name in ("lwr", "baselines/0", "baselines/1")]
    lwr, *baselines = (run["test"]["mean_r"] for run in runs)
    assert lwr > max(0.8, *baselines)
    assert runs[0]["protocol"]["bad_channels"] == {"ch4": "noisy"}
    assert "Best of 3 trials" in printed["train"][-1]
    assert "Verdict: calibrate" in printed["check"][0]
    assert metrics_of("day2")["chosen"]["renewed"] == "scales, weights"
    before, after = (re.search(r"^mean +\S+ +(\S+)", text, re.M)[1] for text in printed["evaluate"])
    assert float(after) > float(before) + 0.2  # R²
    assert "(0 dropped" in printed["live"][0]


def test_the_page_on_cues_runs_from_an_events_file_to_a_live_decoder(cli, small_models):
    save_scripts(CUES, Path())
    (_, script), *others = commands(CUES)
    runpy.run_path(script)
    printed = {}
    for _, command, *arguments in others:
        status, printed[command], errors = cli(command, *arguments)
        assert status == 0, (command, errors)
    assert re.search(r"cues +30, usually for 2 s", printed["info"])
    assert metrics_of("runs/cued")["test"]["cues"]["accuracy"] >= 0.7
    assert float(re.search(r"trial accuracy +(\S+)", printed["evaluate"])[1]) >= 0.7
    assert "(0 dropped" in printed["live"]


def stopping_after(parse):
    """End a command once its own parser has taken the arguments."""

    def parse_and_stop(parser, arguments):
        options = parse(parser, arguments)
        return options if parser.prog == "flextorch" else sys.exit("parsed")

    return parse_and_stop


def check_training(arguments):
    """Build all that the overrides configure, and read the data. A multirun has several values."""
    overrides = [argument for argument in arguments if argument != "-m"]
    if "-m" in arguments:
        overrides = [override.split(",")[0] for override in overrides]
    config = compose_config(overrides)
    for group in GROUPS:
        if "_target_" in config.get(group, {}):
            build(config[group], group)
    if config["data"]["name"] == "simulated":
        config["data"] |= {"duration": 20.0, "n_channels": 4}
    assert build(config["data"], "data")


@pytest.mark.filterwarnings("ignore:.*checksum known for the official")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p not in (TUTORIAL, CUES, PAPER) and flextorch_commands(p)],
    ids=lambda p: p.stem,
)
def test_every_other_command_would_start(page, workspace, cli, monkeypatch):
    """Their work is tested elsewhere. This holds the manual to the flags and keys that exist."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    save_scripts(page, Path())
    for method in ("parse_args", "parse_intermixed_args"):
        parse = getattr(argparse.ArgumentParser, method)
        monkeypatch.setattr(argparse.ArgumentParser, method, stopping_after(parse))
    for command, *arguments in flextorch_commands(page):
        if command != "train":
            assert cli(command, *arguments)[0] == "parsed", (command, arguments)
        elif not arguments[0].startswith("resume="):
            check_training(arguments)


def test_the_course_files_are_decoded(workspace, cli):
    train, predict = flextorch_commands(ROOT / "docs/datasets.md")[-2:]
    assert cli(*train, "model=linear")[0] == cli(*predict)[0] == 0
    assert loadmat("subject1.mat")["eval_dg"].shape == (30_000, 5)


def test_the_settings_that_keep_lsl_on_one_machine_are_the_tested_ones():
    (shown,) = blocks(ROOT / "docs/live.md", "ini")
    assert (ROOT / "tests/live/lsl_api.cfg").read_text().startswith(shown)


@pytest.mark.filterwarnings("ignore:.*(log_every_n_steps|LeafSpec)")
@pytest.mark.parametrize("page", ["README.md", "docs/networks.md"])
def test_the_example_with_a_trainer(workspace, page):
    names = {}
    exec(blocks(ROOT / page, "python")[0], names)
    assert names["trainer"].callback_metrics["test/mean_r"] > 0.3


def test_the_python_example(workspace):
    names = {}
    exec(blocks(ROOT / "docs/api.md", "python")[0], names)
    assert names["fingers"].shape[1] == names["new_frames"].shape[1] == 5


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda p: p.stem)
def test_each_example_script_learns(script, cli, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 0.8


@pytest.mark.parametrize(
    ("paper", "subject", "methods", "published"),
    [
        ("chen2014", "1", 3, "0.597  0.762"),
        ("wang2011", "1", 2, "0.350  0.440"),
        ("liu2010", "1", 2, "0.849"),
        ("siuly", "aa", 2, "0.959"),
    ],
)
def test_each_paper_is_rerun_beside_its_figures(workspace, cli, paper, subject, methods, published):
    assert f"`flextorch reproduce {paper}`" in (ROOT / "docs/evaluation.md").read_text("utf-8")
    status, output, errors = cli("reproduce", paper, "--subjects", subject)
    assert status == 0, errors
    ours = [line for line in output.splitlines() if "measured here" in line]
    assert len(ours) == methods
    assert "undefined" not in "".join(ours)
    assert any("quoted" in line and published in line for line in output.splitlines())


def test_the_readme_links_to_every_page_and_to_nothing_else():
    linked = set(re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text("utf-8")))
    assert [target for target in linked if not (ROOT / target).exists()] == []
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= linked
