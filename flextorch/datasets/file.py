"""`data=file`: the user's own recordings."""

from flextorch.errors import InputError
from flextorch.io import read
from flextorch.io.joining import harmonise
from flextorch.io.options import one_for_each
from flextorch.recording import Recording

Names = list[str | int] | str | int | None


def load(
    path: str | list[str],
    target_path: str | list[str] | None,
    sfreq: float | None,
    target_sfreq: float | None,
    signal: str | None,
    features: bool | None,
    channels: Names,
    exclude: Names,
    targets: Names,
    subject: int | None,
    bin: float | None = None,
) -> list[Recording]:
    """One file or several of one subject, each read as `flextorch.read` does."""
    paths = path if isinstance(path, list) else [path]
    if not paths:
        raise InputError("data.path is an empty list. Give at least one file.")
    target_paths = one_for_each(target_path, len(paths))
    if len(set(paths)) < len(paths):
        raise InputError(
            "data.path names a file twice, so its test span would be trained on. Name each once."
        )
    rates = {"sfreq": sfreq, "target_sfreq": target_sfreq}
    source = {"signal": signal, "features": features, "subject": subject, "bin": bin}
    names = {"channels": channels, "exclude": exclude, "targets": targets}
    return harmonise(
        [
            read(recording, target_path=own_targets, **rates, **source, **names)
            for recording, own_targets in zip(paths, target_paths, strict=True)
        ]
    )
