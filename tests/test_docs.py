"""The manual's commands and examples run, page by page, on small files in the official layouts."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy.io import savemat

import flextorch
from flextorch.datasets import download, imagery, simulated
from flextorch.recording import FINGERS
from flextorch.runs import experiment
from tests.datasets import iva
from tests.support import save_npz

ROOT = Path(flextorch.__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The least that each option can be. The commands are otherwise run as they stand.
SMALLEST = {"folds": 2, "epochs": 1, "steps": 2, "members": 1, "grid": 8, "particles": 50}

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # From within Optuna 2.
    pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning"),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = [
        shlex.split(line, comments=True)
        for block in blocks(page, "sh")
        for line in block.splitlines()
    ]
    starts = {"flextorch": [], "scripts/run": ["train"]}
    return [[*starts[line[0]], *line[1:]] for line in lines if line and line[0] in starts]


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
def workspace(samples, cli, monkeypatch):
    run = experiment.run

    def small_run(config, *arguments, **options):
        shrink(config["model"])
        shrink(config["protocol"])
        if config["data"]["name"] == "simulated":
            config["data"] |= {"duration": 80.0, "n_channels": 4, "sfreq": 400.0}
        return run(config, *arguments, **options)

    shutil.copytree(samples, ".", dirs_exist_ok=True)
    monkeypatch.setenv("FLEXTORCH_CACHE", str(Path("cache").resolve()))
    monkeypatch.setattr(download.DataSet, "_download", lambda *_: pytest.fail("It downloads."))
    monkeypatch.setattr(experiment, "run", small_run)


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.stem)
def test_commands(page, workspace, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for block in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)", block):
            Path(named[1]).write_text(block)
    for command in commands(page):
        status, _, errors = cli(*command)
        assert status == 0, (command, errors)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
