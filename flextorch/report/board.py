"""A finished run in TensorBoard: scores, figures, and a row in the HParams tab."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from PIL import Image
from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from flextorch.system.json_values import flatten
from flextorch.system.shell import as_typed

# TensorBoard sorts its sections by name and unfolds the first two, so these begin with a digit.
SCORE, OUTPUT = "1 score", "2 output"
NOT_HYPERPARAMETERS = ("_target_", "run_dir", "data_hash", "cache.enabled", "cache.max_gb")


def add_png(writer: SummaryWriter, tag: str, picture: bytes, step: int) -> None:
    """TensorBoard stores images as PNGs. The writer's `add_image` would encode this one again."""
    width, height = Image.open(io.BytesIO(picture)).size
    image = Summary.Image(height=height, width=width, encoded_image_string=picture)
    assert writer.file_writer is not None
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), step)


def summarise(
    folder: str,
    config: Mapping[str, Any],
    scores: Mapping[str, Any],
    headline: str,
    pictures: Mapping[str, bytes],
    notes: Sequence[str],
) -> None:
    """Write the run's `headline` score and its first picture to the top, and the rest below.

    Args:
        scores: Under "validation" and "test"; the second is None without a test span.
        pictures: PNGs by caption, in the report's order. The first shows the decoder's output.
    """
    with SummaryWriter(folder) as writer:
        span = "test" if scores.get("test") else "validation"
        if math.isfinite(score := scores[span][headline]):
            writer.add_scalar(f"{SCORE}/{span} {headline}", score, 0)
        for caption in list(pictures)[:1]:
            add_png(writer, f"{OUTPUT}/{caption}", pictures[caption], 0)
        for caption, picture in pictures.items():
            add_png(writer, f"report/{caption}", picture, 0)
        if notes:
            writer.add_text("notes", as_typed("\n\n".join(notes)), 0)
        for tag, value in flatten(scores, "/"):
            if isinstance(value, float) and math.isfinite(value):
                writer.add_scalar(tag, value, 0)

        settings = {
            as_typed(key): value if isinstance(value, int | float) else as_typed(str(value))
            for key, value in flatten(config, ".")
            if not key.endswith(NOT_HYPERPARAMETERS)
        }
        # With an experiment's summary, the HParams tab would show the first settings by name.
        # Without one, it compares the runs, and opens on the settings in which they differ.
        _experiment, session_start, session_end = hparams(settings, {})
        assert writer.file_writer is not None
        writer.file_writer.add_summary(session_start)
        writer.file_writer.add_summary(session_end)
