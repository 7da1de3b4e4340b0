"""Every threshold by which a channel is judged.

PREP is Bigdely-Shamlo, Mullen, Kothe, Su and Robbins, "The PREP pipeline: standardized
preprocessing for large-scale EEG analysis", Frontiers in Neuroinformatics 9:16, 2015. The rules are
ours. Where one takes a number from PREP, its comment says so.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """A limit that is learned is `features.margin` times the `quantile` of training's windows."""

    # Seconds between two reviews, so that a fault is out within a second.
    window: float = 0.5
    # Of the training windows. The rest may be artefacts.
    quantile: float = 0.98
    # Windows in a row that it takes to tell a fault or a new setting from a pop.
    confirming: int = 2
    # Seconds over which a new gain or offset is averaged. It then stays as it is.
    settling: float = 30.0

    # Share of a window's samples at its two extremes: flat or railed. A clipped but living
    # channel stays far below.
    flat: float = 0.9
    # Times the median channel's amplitude, or its residual. For a whole recording it is a robust
    # z-score of the amplitude's logarithm, where PREP has the same limit for the amplitude itself.
    deviation: float = 5.0
    # A whole recording's outlier must also be this many times from the median channel, since
    # alike channels have next to no spread to count z-scores in.
    ratio: float = 4.0
    # The same for the spikes of ready features. Sound channels of human ECoG stay within 2.2.
    spike: float = 10.0
    # With what the other channels predict. PREP has this limit for the correlation with single
    # channels, and a higher one for its own prediction.
    correlation: float = 0.4
    # The correlation from which the others tell a channel's gain: they explain 90% of its power.
    predictable: float = 0.95

    # The least factor that is undone, for all channels at once: real EEG strays by 1.5 in an hour.
    gain: float = 1.6
    # And for the median channel beside the others. That much costs spatial filters 0.02 of r.
    relative_gain: float = 1.015
    # Times the power of the spectrum beside it, for a line such as the mains.
    prominence: float = 4.0

    # Share of the channels. With more of them bad it is an outage, since no median holds.
    outage: float = 0.5
    # With more of them bad, too much is lost for the output to be trusted.
    untrusted: float = 0.25


THRESHOLDS = Thresholds()
