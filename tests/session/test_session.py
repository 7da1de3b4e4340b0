import json
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flextorch
from flextorch.live import lsl
from flextorch.live.view import OPERATOR, PARTICIPANT, Cue, Drawn, Pause, View
from flextorch.recording import FINGERS
from flextorch.session.folder import Block, SessionFolder
from flextorch.session.refit import Refit
from flextorch.session.screen import Screen
from flextorch.session.trials import block_trials

SHORT = "session", "s", "--rehearse", "--no-browser", "--fingers", "thumb,Index", "--trials", 2


def blocks_of(folder):
    return json.loads(Path(folder, "session.json").read_text())["blocks"]


def test_the_second_block_of_a_rehearsal_is_decoded(rehearsed):
    first, second = blocks_of(rehearsed)
    assert first["accuracy"] is None
    assert second["accuracy"] >= 0.8
    assert flextorch.load(rehearsed).about["simulated"]


def test_training_offline_on_the_blocks_gives_the_sessions_decoder(rehearsed):
    names = blocks_of(rehearsed)[-1]["trained_on"]
    assert names == ["block1.vhdr", "block2.vhdr"]
    blocks = [flextorch.read(rehearsed / name, cues=True) for name in names]
    assert Counter(blocks[0].cues.labels) == dict.fromkeys(FINGERS, 4)
    assert blocks[0].cues.labels != blocks[1].cues.labels
    offline = flextorch.fit(blocks, "linear").predict(blocks[1])
    for saved in (rehearsed, rehearsed / "block2.safetensors"):
        np.testing.assert_allclose(flextorch.load(saved).predict(blocks[1]), offline, atol=1e-4)


@pytest.mark.parametrize("count", [5, 7, 23])
def test_the_order_is_balanced(count):
    counts = Counter(t.finger for t in block_trials(FINGERS, count, np.random.default_rng(0)))
    assert counts.total() == count
    assert max(counts.values()) - min(counts[finger] for finger in FINGERS) <= 1


def test_a_refit_that_is_worse_on_new_trials_leaves_the_old_decoder(
    rehearsed, tmp_path, monkeypatch
):
    folder = SessionFolder(shutil.copytree(rehearsed, tmp_path / "s"))
    record, old = folder.read(), flextorch.load(rehearsed / "block1.safetensors")
    record.blocks[-1] = Block(file="block2.vhdr", trials=20, feedback="block1.safetensors")
    confused, seen = flextorch.load(rehearsed), []
    confused.output_names = confused.output_names[::-1]
    monkeypatch.setattr(flextorch, "fit", lambda blocks, _: (seen.append(blocks), confused)[1])
    block = Refit(folder, record, ()).run()
    assert [len(part.cues.labels) for part in seen[0]] == [20, 13]
    assert block.refit.startswith("The old decoder stays")
    assert block.trained_on == ["block1.vhdr"]
    assert flextorch.load(folder.path).about["fingerprints"] == old.about["fingerprints"]


def test_an_earlier_decoder_gives_feedback_at_once_and_is_calibrated(cli, hurried, rehearsed):
    options = "--rehearse", "--no-browser", "--blocks", 1, "--trials", 7, "--from", rehearsed
    assert cli("session", "s", *options)[0] == 0
    (block,) = blocks_of("s")
    assert block["accuracy"] > 0.6
    assert (block["feedback"], block["trained_on"]) == ("start.safetensors", ["block1.vhdr"])
    assert flextorch.load("s").about["calibrations"][-1]["seconds"] > 28


def test_a_lost_stream_repeats_the_trial_and_a_pause_is_not_trained_on(cli, hurried, monkeypatch):
    views, sent, publish = [], [], lsl.publish_marker
    monkeypatch.setattr("flextorch.live.view.View", lambda: (views.append(View()), views[0])[1])
    monkeypatch.setattr(lsl, "publish_marker", lambda *m: (sent.append(m[1:]), publish(*m)))
    monkeypatch.setattr(hurried, "absent", (3, 5))
    monkeypatch.setattr(hurried, "script", lambda _, t: views[0].show(Pause(9 < t < 20)))
    status, output, errors = cli(*SHORT, "--blocks", 1)
    assert "will be repeated" in output
    assert (status, "There is no decoder yet" in errors) == (1, True)

    with pytest.warns(flextorch.DataWarning, match="2 span|2 separate stretches"):
        block = flextorch.read("s/block1.vhdr", cues=True)
    (broken, _), *cues = [marker for marker in sent if marker[0] != "rest"]
    assert list(block.cues.labels) == [label for label, _ in cues]
    assert broken == cues[0][0]
    assert np.diff(block.cues.onsets) == pytest.approx(cues[1][1] - cues[0][1], abs=0.002)
    lost, paused = block.bad_spans
    assert lost[1] <= block.cues.onsets[0] < paused[0] < paused[1] - 8
    assert paused[1] <= block.cues.onsets[1]


def test_a_session_goes_on_from_its_last_whole_block(cli, refused, hurried, monkeypatch):
    """It is stopped in a refit, and then loses its stream for good in the next block."""
    with monkeypatch.context() as patch:
        patch.setattr(Refit, "run", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        status, output, _ = cli(*SHORT, "--blocks", 2)
    assert (status, "goes on after block 1" in output) == (130, True)
    first = Path("s/block1.eeg").read_bytes()

    with monkeypatch.context() as patch:
        patch.setattr(hurried, "absent", (7, np.inf))
        message = refused("session", "s", "--no-browser", "--timeout", 3)
    assert "the stream is lost" in message
    assert [block["refit"] is not None for block in blocks_of("s")] == [True]

    cli("session", "s", "--no-browser")
    assert [block["file"] for block in blocks_of("s")] == ["block1.vhdr", "block2.vhdr"]
    assert Path("s/block1.eeg").read_bytes() == first
    with pytest.warns(flextorch.DataWarning, match="1 span"):
        assert flextorch.read("s/interrupted/1/block2.vhdr").duration > 6.9


def test_a_cue_is_stamped_when_the_participants_page_has_drawn_it():
    view, clock = View(), [0.0]
    screen = Screen(view, ["thumb"], [PARTICIPANT], True, lambda: clock[0])

    def turning(page, number):
        def turn():
            clock[0] += 0.3
            view.drawn.put(Drawn(page, view.latest[Cue].number + number, clock[0] - 0.1))

        return turn

    assert screen.show("thumb", turning(PARTICIPANT, 0)) == pytest.approx(0.2)
    assert screen.show("thumb", turning(OPERATOR, 0)) is None
    assert screen.show("thumb", turning(PARTICIPANT, -2)) is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("new --fingers thumb,rest", "'rest' cannot be"),
        ("new --fingers thumb,bad_one", "'bad_one' cannot be"),
        ("new --fingers thumb,Thumb", "two or more different"),
        ("new --fingers thumb,wrist --rehearse", "has no wrist"),
        ("new --trials 3", "too few to cue"),
        ("new --model xcorr", "choose one of"),
        ("new --from old --model lwr", "no effect with --from"),
        ("new --from old --fingers thumb,wrist", "and not wrist"),
        ("new --stream absent --timeout 0", "No LSL stream named 'absent'"),
        ("old --fingers thumb,index", "its --fingers are"),
        ("old --stream amplifier", "it is a rehearsal"),
        ("run", "no session's"),
        ("damaged", "is damaged"),
    ],
)
def test_bad_input_is_named(refused, hurried, rehearsed, arguments, cause):
    Path("old").symlink_to(rehearsed)
    for folder, file in (("run", "decoder.safetensors"), ("damaged", "session.json")):
        Path(folder).mkdir()
        Path(folder, file).write_text("{}")
    assert cause in refused("session", *arguments.split(), "--no-browser")
    assert not Path("new/session.json").exists()


def test_two_sessions_cannot_share_a_folder(refused):
    with SessionFolder(Path("s")).claimed():
        assert "Another session" in refused(*SHORT)


def test_a_stream_with_other_channels_cannot_go_on_with_a_session(refused, hurried, rehearsed):
    folder = SessionFolder(shutil.copytree(rehearsed, Path("s"), ignore=lambda *_: ["block1.eeg"]))
    folder.write(replace(folder.read(), sfreq=250.0))
    assert "not the 16 at 250 Hz" in refused("session", "s", "--blocks", 3, "--no-browser")
