"""Many channels, a fast amplifier and many targets, on one thread and beside the last release."""

from collections.abc import Iterator

from harness import Row, saved, two_minutes
from release import beside_release, compared


def run() -> Iterator[Row]:
    with beside_release(threads=1) as both:
        path = both.folder / "large.npz"
        yield both.trained("`lwr` on 1024 channels", saved(two_minutes(channels=1024), path))
        yield compared("`flextorch check` on the same", *both.costs("check", "{run}", path))
        yield both.trained("`lwr` at 30 kHz", saved(two_minutes(sfreq=30_000), path))
        yield both.trained("`lwr` on 50 targets", saved(two_minutes(targets=50), path))
