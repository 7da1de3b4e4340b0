import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flextorch.live.losses import SampleLoss
from flextorch.live.relay import Relay
from tests.support import small_recording

SIGNAL = small_recording().signal[:2000]
STAMPS = 100 + np.arange(2000) / 400


def relayed(decoder, signal, stamps, cuts=()):
    reports = []
    relay = Relay(decoder, reports.append)
    parts = map(relay.push, np.split(signal, cuts), np.split(stamps, cuts))
    outputs, times = map(np.concatenate, zip(*parts, strict=True))
    return outputs[..., 0], times, reports, relay.counts


@given(st.lists(st.integers(0, 2000), max_size=20).map(sorted))
def test_outputs_and_their_times_do_not_depend_on_the_chunks(decoder, cuts):
    outputs, times, reports, _ = relayed(decoder, SIGNAL, STAMPS, cuts)
    np.testing.assert_allclose(outputs, decoder.predict(SIGNAL), atol=1e-4)
    np.testing.assert_allclose(times, 100 + decoder.frame_times(len(outputs)))
    assert reports == []


def test_dropped_samples_are_counted_and_a_long_gap_restarts_the_decoder(decoder):
    kept = np.r_[:500, 540:800, 1400:2000]
    outputs, times, reports, counts = relayed(decoder, SIGNAL[kept], STAMPS[kept], [500, 600, 750])
    assert counts.dropped == 640
    assert "40 samples" in reports[0]
    assert "1.5 s" in reports[1]
    afresh = decoder.predict(SIGNAL[1400:])
    np.testing.assert_allclose(outputs[times > STAMPS[1400]], afresh, atol=1e-4)


def test_nan_is_reported_once_and_survived(decoder):
    signal = SIGNAL.copy()
    signal[100:400:10] = np.nan
    outputs, _, reports, counts = relayed(decoder, signal, STAMPS, list(range(16, 2000, 16)))
    assert np.isfinite(outputs).all()
    assert (counts.invalid, len(reports)) == (30 * 9, 1)


def test_a_stream_in_another_unit_is_reported(decoder):
    assert "--scale" in relayed(decoder, SIGNAL * 1e-6, STAMPS)[2][0]


def pushed_in_bursts(count, burst, seed=0):
    """Each sample is stamped as it is pushed, and a burst may come up to 30 ms late."""
    ends = (np.arange(count) // burst + 1) * burst / 400
    late = np.random.default_rng(seed).uniform(0, 0.03, count)[np.arange(count) // burst]
    return 100 + ends + late + 1e-5 * (np.arange(count) % burst)


@pytest.mark.parametrize("burst", [1, 16, 40, 300])
@pytest.mark.parametrize("slow", [1, 1.0005])
def test_jitter_bursts_and_a_slow_clock_lose_nothing(burst, slow):
    losses = SampleLoss(400)
    assert losses.long_gaps(slow * pushed_in_bursts(100_000, burst)) == []
    assert losses.lost == 0


def test_a_loss_among_bursts_is_counted():
    losses = SampleLoss(400)
    losses.long_gaps(np.delete(pushed_in_bursts(4000, 16), np.s_[1600:1680]))
    assert losses.lost == pytest.approx(80, abs=4)


def test_a_broken_channel_is_reported_once(decoder):
    signal = SIGNAL * (np.arange(9) != 1)
    (report,) = relayed(decoder, signal, STAMPS, list(range(16, 2000, 16)))[2]
    assert "ch2 is flat" in report


def test_a_stream_that_comes_back_larger_is_checked_as_at_the_start(decoder):
    stamps = STAMPS + 5 * (np.arange(2000) >= 1000)
    reports = relayed(decoder, SIGNAL * np.where(stamps > 104, 45, 1)[:, None], stamps)[2]
    assert any("--scale" in report for report in reports)
