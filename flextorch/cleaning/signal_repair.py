"""The repair of a raw signal: bad channels, outages, and a new gain, offset or mains."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from flextorch.cleaning import mains
from flextorch.cleaning.channel_model import ChannelModel, Measures
from flextorch.cleaning.criteria import (
    TINY,
    find_bad_by_correlation,
    find_bad_by_deviation,
    median_of,
)
from flextorch.cleaning.faults import FLAT, NOISY, SHIFTED, report_row
from flextorch.cleaning.repair import WindowedRepair, anywhere
from flextorch.cleaning.screening import stride_for
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.cleaning.tracking import ESTIMATE, at_rest, follow, settled_at
from flextorch.numerics.branching import unless
from flextorch.stage import Stage

# Volts, millivolts, microvolts and nanovolts lie this far apart, as a logarithm.
UNIT_STEP = math.log(1000)
LEAST_RELATIVE_GAIN = math.log(THRESHOLDS.relative_gain)
# A band-stop is on above this evidence: one window at e times the limit, or several nearer to it.
# The evidence grows no further than the second, so that it goes off some seconds after the mains.
CERTAIN_HUM, MOST_HUM = 1.0, 5.0
# An output with less than a ninth of its variance left holds next to nothing of its source.
MOST_RESCALING = 3.0


class Status(NamedTuple):
    """What the reviews have found. `AnyStatus` explains the first three.

    Attributes:
        bad: (channels,), 1 for each that is replaced.
        streak: (channels,), windows in a row in which each was noisy or weak.
        interpolation: `ChannelModel.interpolation` for the bad ones; in an outage, the identity.
        left: (outputs,), the share of its variance that each keeps under that interpolation.
        level, relative_gains, offsets: Tracks of the log gain that all channels share, of each
            one's beside that, and of each one's mean.
        hum: For each mains, the evidence for it: Page's cumulative sum of log(hum / limit).
        gain, shift: The correction in force, (x − shift) / gain.
    """

    quiet: Tensor
    active: Tensor
    report: Tensor
    bad: Tensor
    streak: Tensor
    interpolation: Tensor
    left: Tensor
    level: Tensor
    relative_gains: Tensor
    offsets: Tensor
    hum: Tensor
    gain: Tensor
    shift: Tensor


class Change(NamedTuple):
    """How far a window lies from a track's estimate, and whether that is beyond the limit."""

    size: Tensor
    contradicts: Tensor


class Findings(NamedTuple):
    """What a review finds in windows. Most have a value for each channel.

    Attributes:
        unusual: Whether there is anything at all.
        excluded: The channels that do not count in a median: the flat and the interpolated ones.
        error: Each channel's prediction error, over its usual one.
        hum: `Measures.hum` over its limit.
    """

    unusual: Tensor
    excluded: Tensor
    flat: Tensor
    weak: Tensor
    noisy: Tensor
    error: Tensor
    level: Change
    relative_gains: Change
    offsets: Change
    hum: Tensor
    windows: Tensor


class SignalRepair(WindowedRepair[Status, Measures, Findings]):
    """(samples, channels) -> (samples, outputs): x F for the `filters` F, while nothing is wrong.

    Bad channels are interpolated, x T. What they had of their own is lost, so an output keeps only
    a share s of its variance, which would read as a fall in power. It is scaled back by 1 / √s.
    Where that is more than `MOST_RESCALING`, the model's background noise makes up the rest, and in
    an outage only that is left.

    Attributes:
        stopped, band_stops: The mains frequencies that are filtered out when they show, and how.
        filters: (channels, outputs). None stands for the identity.
    """

    def __init__(
        self,
        model: ChannelModel,
        period: int,
        sfreq: float,
        stopped: Sequence[float],
        band_stops: Sequence[Stage],
        filters: Tensor | None,
    ) -> None:
        super().__init__(period, stride_for(sfreq))
        self.model, self.sfreq, self.stopped = model, sfreq, list(stopped)
        self.filters: Tensor | None
        self.register_buffer("filters", filters)
        self.band_stops: Any = nn.ModuleList(band_stops)
        self.is_stopped = nn.Buffer(
            model.scale.new_tensor([f in stopped for f in mains.USUAL_MAINS])
        )

    def with_filters(self, filters: Tensor) -> "SignalRepair":
        stops = self.stopped, self.band_stops
        return SignalRepair(self.model, self.period, self.sfreq, *stops, filters)

    def unchanged(self, x: Tensor) -> Tensor:
        return x if self.filters is None else x @ self.filters

    def start(self, row: Tensor) -> tuple[Status, Sequence[Tensor]]:
        model, zero = self.model, row.new_zeros(())
        none, hum = torch.zeros_like(row[0]), row.new_zeros(len(mains.USUAL_MAINS))
        tracks = settled_at(zero[None]), settled_at(none), settled_at(model.centre)
        report = report_row(none, hum=hum)
        mixing = model.identity, torch.ones_like(self.unchanged(row)[0])
        # No sound window speaks for a channel yet, so one noisy window is enough at the start.
        streak = none + (THRESHOLDS.confirming - 1)
        status = Status(zero, zero, report, none, streak, *mixing, *tracks, hum, none + 1, none)
        return status, [row.new_zeros(len(stop.steady), row.shape[1]) for stop in self.band_stops]

    def in_range(self, x: Tensor) -> Tensor:
        centre, reach = self.model.centre, self.model.limits["reach"]
        return torch.maximum(x.amax(0) - centre, centre - x.amin(0)).sub_(reach).max() < 0

    def correct(
        self, x: Tensor, status: Status, carried: Sequence[Tensor], rows: Tensor
    ) -> Sequence[Tensor]:
        model, states = self.model, []
        background = model.background.index_select(0, rows)
        y = (x - status.shift) / status.gain - model.centre
        y = y.where(y.abs() < model.limits["reach"], background)
        for frequency, stop, state in zip(self.stopped, self.band_stops, carried, strict=True):
            off = status.hum[mains.USUAL_MAINS.index(frequency)] <= CERTAIN_HUM
            y, state = _unless_off(off, stop, y, state)
            states.append(state)

        def replaced() -> list[Tensor]:
            known = status.bad.mean() <= THRESHOLDS.outage
            weights = status.interpolation * known * model.scale / model.scale[:, None]
            left = status.left * known
            factor = left.clamp(min=MOST_RESCALING**-2).rsqrt()
            filling = (
                (1 - left * MOST_RESCALING**2).clamp(min=0.0) / (1 - left).clamp(min=0.5)
            ).sqrt()
            noise = self.unchanged(background - background @ weights)
            return [self.unchanged(y @ weights) * factor + noise * filling]

        (mixed,) = unless(status.bad.max() == 0, [self.unchanged(y)], replaced)
        return [mixed + self.unchanged(model.centre), *states]

    def measure(self, windows: Tensor, status: Status) -> Measures:
        def interpolated(x: Tensor) -> Tensor:
            return unless(status.bad.max() == 0, [x], lambda: [x @ status.interpolation])[0]

        return self.model.measure(windows, status.relative_gains[ESTIMATE].exp(), interpolated)

    def setting(self, status: Status) -> Tensor:
        tracks = status.level, status.relative_gains, status.offsets
        return torch.cat([status.report, *(track[ESTIMATE] for track in tracks)])

    def judge(self, measures: Measures, windows: Tensor, status: Status) -> Findings:
        model, limits, usual = self.model, self.model.limits, self.model.usual
        found, mean, flat, hum = measures
        excluded = flat | ((status.bad > 0) & (status.bad.mean() <= THRESHOLDS.outage))
        error, slopes = found.error / usual["error"], model.log_slopes(found) * ~excluded
        moved = mean - status.offsets[ESTIMATE]
        own = found.own_amplitude / usual["own_amplitude"]
        # The error that a gain would explain, beside the error that is left anyway.
        explained = slopes.abs() * found.amplitude / found.own_amplitude
        each = torch.stack([found.amplitude, error, own, slopes.abs(), explained, moved], -2)
        medians = median_of(each, excluded.unsqueeze(-2))
        amplitude, typical_error, level, slope, explained, common = medians.unbind(-2)

        weak = find_bad_by_deviation(amplitude, found.amplitude, limits["weak"])
        noisy = find_bad_by_deviation(error, typical_error, limits["noisy"])
        noisy = noisy | find_bad_by_correlation(found.correlation, limits["correlation"])
        rise = level.log() - status.level[ESTIMATE]
        # Slow waves that the channels share are larger than any offset that matters.
        moved = moved - common * (common.abs() < (status.gain * limits["reach"]).min() / 2)
        regained = (explained > limits["relative_gain"]) & (slope > LEAST_RELATIVE_GAIN)
        changes = (
            Change(rise, rise.abs() > limits["gain"]),
            Change(slopes @ model.slopes_to_gains, regained),
            Change(moved, self._far(moved / status.gain)),
        )
        # The median channel hums if most do, and counting them is quicker than sorting.
        hum = hum / limits["hum"]
        votes = ((hum - 1).sign() * ~excluded.unsqueeze(-2)).sum(-1)
        flags = [flat, weak, noisy, self._by_mains(votes) > 0, *(c.contradicts for c in changes)]
        unusual = anywhere(torch.cat(flags, -1))
        return Findings(unusual, excluded, flat, weak, noisy, error, *changes, hum, windows)

    def updated(self, status: Status, found: Findings) -> Status:
        bad, streak = self._bad_channels(status, found)
        outage = bad.mean() > THRESHOLDS.outage
        predictors = bad * ~outage
        interpolation, left = unless(
            (predictors - status.bad * (status.bad.mean() <= THRESHOLDS.outage)).abs().max() == 0,
            [status.interpolation, status.left],
            lambda: self._without(predictors),
        )
        # A fault that was not yet masked, or the edge of an outage, has spoilt the measures.
        repeated = (found.windows[1:] == found.windows[:-1]).float().mean()
        spoilt = anywhere((streak + bad > 0) & (status.bad == 0)) | (repeated > 0.5)
        usable = ~spoilt & ~outage
        level = follow(status.level, *found.level, usable)
        relative_gains = follow(status.relative_gains, *found.relative_gains, usable & (bad == 0))
        offsets = follow(status.offsets, *found.offsets, usable & (bad == 0))
        evidence = median_of(found.hum, found.excluded)[:, 0].clamp(min=TINY).log()
        hum = (status.hum + self._by_mains(evidence).where(usable, 0.0)).clamp(0.0, MOST_HUM)

        shared, relative, shift = self._correction(level, relative_gains, offsets)
        gain = (shared + relative).exp()
        report = report_row(
            torch.where(found.flat | found.weak, FLAT, NOISY).where(
                bad > 0, SHIFTED * (shift != 0)
            ),
            hum=(hum > CERTAIN_HUM).to(hum),
            log_gain=shared,
            relative_gains=relative,
            offsets=shift,
        )
        active = (report.abs().max() > 0).to(report)
        resting = at_rest(level) & at_rest(relative_gains) & at_rest(offsets)
        quiet = (resting & ((bad + streak).max() + hum.max() == 0)).to(report)
        tracks = level, relative_gains, offsets
        return Status(
            quiet, active, report, bad, streak, interpolation, left, *tracks, hum, gain, shift
        )

    def _without(self, bad: Tensor) -> tuple[Tensor, Tensor]:
        """The `interpolation` and `left` of a status."""
        model = self.model
        interpolation, filters = (
            model.interpolation(bad),
            self.unchanged(model.identity * model.scale),
        )
        kept, whole = (
            (model.covariance @ f * f).sum(0) for f in (interpolation @ filters, filters)
        )
        return interpolation, (kept / whole.clamp(min=TINY**2)).clamp(0.0, 1.0)

    def _bad_channels(self, status: Status, found: Findings) -> tuple[Tensor, Tensor]:
        """The next `bad` and `streak`.

        A noisy channel spoils the predictions of the others, but fits worse than they do. So only
        the worst are taken at once, as in Baarda's data snooping, and the rest are judged again.
        """
        masked = (status.bad > 0) & (status.bad.mean() <= THRESHOLDS.outage)
        worst = (found.error * ~masked).max()
        noisy = found.noisy & (masked | (found.error > worst / 2))
        streak = ((status.streak + 1) * (noisy | found.weak)).clamp(
            max=float(THRESHOLDS.confirming)
        )
        return (found.flat | (streak == THRESHOLDS.confirming)).to(streak), streak

    def _correction(
        self, level: Tensor, relative_gains: Tensor, offsets: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The shared and the relative log gains, and the shift. Each is 0 where it is in doubt.

        An estimate averages many windows, so it is certain from half of one window's limit.
        """
        model, limits = self.model, self.model.limits
        unit = (level[ESTIMATE] / UNIT_STEP).round() * UNIT_STEP
        shared = level[ESTIMATE].where(2 * (level[ESTIMATE] - unit).abs() > limits["gain"], unit)
        relative = relative_gains[ESTIMATE]
        nobody = torch.zeros_like(relative) > 0
        relative = relative * (median_of(relative.abs(), nobody) > LEAST_RELATIVE_GAIN)
        gain = (shared + relative).exp()
        shift = offsets[ESTIMATE] - gain * model.centre
        return shared, relative, shift * self._far(2 * shift / gain)

    def _far(self, offsets: Tensor) -> Tensor:
        """Which offsets are new: each beyond its channel's swing, or all if most have strayed."""
        sizes, limits = offsets.abs(), self.model.limits
        most = (sizes > limits["offset"]).float().mean(-1, keepdim=True) > 0.5
        return most | (sizes > limits["swing"])

    def _by_mains(self, evidence: Tensor) -> Tensor:
        """From each row of `Measures.hum` to each usual mains; −1 for one that is not stopped."""
        strongest = evidence.unflatten(-1, (2, len(mains.USUAL_MAINS), -1)).amax((-3, -1))
        return strongest.where(self.is_stopped > 0, -1.0)


def _unless_off(off: Tensor, stop: nn.Module, x: Tensor, state: Tensor) -> Sequence[Tensor]:
    return unless(off, [x, state * 0], lambda: stop(x, state))
