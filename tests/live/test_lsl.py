"""Over real LSL, which tests/conftest.py confines to loopback."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock, resolve_streams

import flextorch
from flextorch.decoding.levels import levels_of
from flextorch.live import lsl
from flextorch.live.command import Live
from flextorch.live.display import Display
from flextorch.live.mne_lsl_private import resolve_all
from tests.io.samples import xdf
from tests.live.streams import Reader, amplifier, wait_until
from tests.support import save_npz, small_recording

SIGNAL = small_recording().signal[:1600]


@pytest.fixture
def run(decoder, tmp_path):
    decoder.save(tmp_path / "run")
    return tmp_path / "run"


def test_a_stream_that_stalls_sends_nan_and_comes_back_is_decoded(decoder, name, monkeypatch):
    """The amplifier also sends volts, in another channel order and case, and a trigger."""
    reports = []
    monkeypatch.setattr(Display, "report", lambda _, message: reports.append(message))
    channels = ["TRIGGER", *(channel.upper() for channel in decoder.channel_names[::-1])]
    signal = SIGNAL.copy()
    signal[300, 2] = np.nan
    rows = np.column_stack([np.ones(1600), signal[:, ::-1] * 1e-6]).astype(np.float32)
    stamps = local_clock() + np.r_[:800, 4000:4800] / 400
    expected = np.concatenate([decoder.predict(signal[:800]), decoder.predict(signal[800:])])
    options = {"scale": None, "timeout": 30, "duration": 40, "samples": 1601}
    live = Live(decoder=decoder, stream=name, output=f"{name}-out", **options)

    with ThreadPoolExecutor() as pool:
        outlet = amplifier(name, channels, unit="volts")
        running = pool.submit(live.run)
        frames, status = Reader(f"{name}-out"), Reader(f"{name}-out-status")
        assert frames.inlet.get_sinfo().get_channel_names() == decoder.output_names
        wait_until(lambda: outlet.has_consumers)
        outlet.push_chunk(rows[:800], stamps[:800])
        wait_until(lambda: status.rows().sum() == 48)
        reports.append("sent")
        wait_until(lambda: any("stalled" in r for r in reports[reports.index("sent") :]))
        wait_until(lambda: len(status.rows()) > 48)
        del outlet
        wait_until(lambda: any("lost" in report for report in reports))
        outlet = amplifier(name, channels, unit="volts")
        wait_until(lambda: outlet.has_consumers)
        outlet.push_chunk(rows[800:], stamps[800:])
        wait_until(lambda: status.rows().sum() == 96)
        outlet.push_sample(rows[0], stamps[-1] + 1 / 400)
        running.result(30)

    wait_until(lambda: len(frames.rows()) >= len(status.rows()))
    trusted = status.rows()[:, 0] == 1
    outputs, times = frames.rows()[trusted], frames.stamps[trusted]
    assert not trusted[48]
    assert (frames.rows()[~trusted] == np.float32(levels_of(decoder).rest)).all()
    np.testing.assert_allclose(outputs, expected, atol=1e-3)
    np.testing.assert_allclose(times, np.r_[stamps[47:800:16], stamps[847::16]], rtol=0, atol=2e-3)
    assert all(any(word in report for report in reports) for word in ("NaN", "is back", "dropped"))


def test_replay_plays_a_file_to_its_end_with_a_bar_for_each_finger(cli, run, name, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    file = save_npz(run / "short.npz", small_recording().crop(0, 1.5))
    status, output, _ = cli("live", run, "--replay", file, "--name", name, "--calibrate", 10)
    assert status == 0
    assert "Not calibrated: decoding ended" in output
    assert "Decoded 35 frames from 600 samples (0 dropped" in output
    assert all(word in output for word in ("thumb", "little", "█", "latency", "simulated"))


def test_a_replay_equals_predict_whatever_the_names_and_publishes_a_detectors_state(
    cli, name, monkeypatch
):
    """In text order, default names are no longer those of their places."""
    recording = small_recording(n_channels=12)
    recording = replace(recording, channel_names=sorted(recording.channel_names))
    detector = flextorch.fit(recording, "detector", overrides=["model.folds=2"])
    detector.save("run")
    short, published, publish = recording.crop(10, 12), {}, lsl.publish

    def noted(outlet, rows, stamps):
        published.setdefault(outlet.name, []).append(rows.copy())
        publish(outlet, rows, stamps)

    monkeypatch.setattr(lsl, "publish", noted)
    assert cli("live", "run", "--replay", save_npz("short.npz", short), "--name", name)[0] == 0
    for stream, output in ((name, "prediction"), (f"{name}-on", "on")):
        expected = detector.predict(short, output=output)
        np.testing.assert_allclose(np.concatenate(published[stream]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("channels", "sfreq", "message"),
    [([f"ch{i}" for i in range(1, 10)], 500.0, "500 Hz"), (["a", "b"], 400.0, "missing channels")],
)
def test_a_stream_that_does_not_fit_is_refused(refused, run, name, channels, sfreq, message):
    outlet = amplifier(name, channels, sfreq)
    assert message in refused("live", run, "--stream", outlet.name, "--name", f"{name}-out")


@pytest.mark.parametrize("ids", ["ab", "aa"])
def test_two_streams_of_one_name_are_listed_and_either_can_be_chosen(
    decoder, name, ids, monkeypatch
):
    """With one source ID too, MNE-LSL's own search would show only one of them."""
    monkeypatch.setattr(lsl, "SEARCH_SECONDS", 0.7)
    outlets = [StreamOutlet(StreamInfo(name, "EEG", 9, 400.0, "float32", own)) for own in ids]
    with pytest.raises(flextorch.InputError, match="--stream") as caught:
        lsl.find_source(name, decoder.signature, None)
    listed = re.findall(rf"({name}@\S+) \(9 at 400 Hz", str(caught.value))
    assert len(set(listed)) == 2
    source = lsl.find_source(listed[1], decoder.signature, None)
    assert source.name == listed[1]
    wait_until(lambda: any(outlet.has_consumers for outlet in outlets))
    chosen = [outlet.has_consumers for outlet in outlets]
    assert chosen == [False, True] if ids == "ab" else sum(chosen) == 1


def test_only_the_private_search_of_mne_lsl_tells_two_equal_streams_apart(name):
    """When this fails, MNE-LSL has changed its private parts, or its public search will do."""
    outlets = [StreamOutlet(StreamInfo(name, "EEG", 9, 400.0, "float32", "a")) for _ in range(2)]
    assert sum(s.name == name for s in resolve_all(lsl.library(), 0.7)) == len(outlets)
    assert sum(s.name == name for s in resolve_streams(0.7)) == 1


def test_a_stream_is_read_alike_live_and_from_xdf(decoder, name, tmp_path, monkeypatch):
    """As MNE-LSL declares it: the unit 0 is volts, but not for a trigger. It has no labels."""
    monkeypatch.setattr(lsl, "SEARCH_SECONDS", 0.3)
    types, labels = ["stim", *["ecog"] * 9], [""] * 10
    rows = np.column_stack([np.arange(40) // 20, SIGNAL[:40] * 1e-6]).astype(np.float32)
    stream = name, "", 400, labels, np.arange(40) / 400, rows
    (tmp_path / "a.xdf").write_bytes(xdf(stream, unit="0", types=types))
    recorded = flextorch.read(tmp_path / "a.xdf")
    np.testing.assert_allclose(recorded.signal, SIGNAL[:40], rtol=1e-5)
    assert recorded.events.labels == ("1",)
    (tmp_path / "untyped.xdf").write_bytes(xdf(stream, unit="0"))
    untyped = flextorch.read(tmp_path / "untyped.xdf", targets=1)
    np.testing.assert_array_equal(untyped.signal, recorded.signal)
    assert untyped.targets.max() == 1

    info = StreamInfo(name, "", 10, 400.0, "float32", name)
    info.set_channel_types(types)
    info.set_channel_units(["0"] * 10)
    outlet = StreamOutlet(info)
    source, pulled = lsl.find_source(name, decoder.signature, None), []
    wait_until(lambda: outlet.has_consumers)
    outlet.push_chunk(rows)
    wait_until(lambda: pulled.extend(source.pull(40)[0]) or len(pulled) == 40)
    np.testing.assert_allclose(pulled, recorded.signal, rtol=1e-5)


def test_an_absent_stream_is_named(refused, run, name):
    assert name in refused("live", run, "--stream", name, "--name", f"{name}-out", "--timeout", 0)
