"""Whole commands, each beside a checkout of the last release.

The rows on real recordings need FLEXTORCH_TEST_DATA.
"""

from collections.abc import Iterator

import numpy as np
from harness import Cost, Row, command, real_data, saved, ten_minutes
from release import beside_release, compared


def run() -> Iterator[Row]:
    yield Row("`flextorch --help`", f"{min(command('--help').seconds for _ in range(5)):.2f} s")
    with beside_release() as both:
        ten = saved(ten_minutes(), both.folder / "ten.npz")
        yield both.trained("`lwr` on 10 minutes", ten)
        out = both.folder / "out.npz"
        rounds = [both.costs("predict", "{run}", ten, "-o", out) for _ in range(3)]
        medians = (Cost(*own) for own in np.median(rounds, 0))
        yield compared("`flextorch predict` on those 10 minutes", *medians)
        if data := real_data():
            for model in ("lwr", "deep_lwr", "snds", "multitask"):
                job = f"`{model}` on 5 minutes of real features"
                yield both.trained(job, data / "finger_features/subject1.npz", f"model={model}")
