"""A finished run in TensorBoard: scores, figures, and a row in the HParams tab."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from flextorch.report.figures import pixels
from flextorch.system.json_values import flatten

NOT_HYPERPARAMETERS = ("_target_", "run_dir", "data_hash", "cache.enabled", "cache.max_gb")


def summarise(
    writer: SummaryWriter,
    config: Mapping[str, Any],
    scores: Mapping[str, Any],
    headline: str,
    pictures: Mapping[str, bytes],
    notes: Sequence[str],
) -> None:
    for caption, picture in pictures.items():
        writer.add_image(f"report/{caption}", pixels(picture), 0)
    if notes:
        writer.add_text("notes", "\n\n".join(notes), 0)
    for tag, value in flatten(scores, "/"):
        if isinstance(value, float) and math.isfinite(value):
            writer.add_scalar(tag, value, 0)

    settings = {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in flatten(config, ".")
        if not key.endswith(NOT_HYPERPARAMETERS)
    }
    metrics = {f"{span}/{headline}": own[headline] for span, own in scores.items() if own}
    assert writer.file_writer is not None
    for summary in hparams(settings, metrics):
        writer.file_writer.add_summary(summary)
