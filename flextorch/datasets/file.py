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
    cues: bool | str | list[bool | str | None] | None = None,
    cue_duration: float | None = None,
    cue_labels: dict[str | int, str | int] | Names = None,
    target_delay: float | None = None,
) -> list[Recording]:
    """One file or several of one subject, each read as `flextorch.read` does."""
    paths = path if isinstance(path, list) else [path]
    if not paths:
        raise InputError("data.path is an empty list. Give at least one file.")
    companions = one_for_each({"target_path": target_path, "cues": cues}, len(paths))
    if len(set(paths)) < len(paths):
        raise InputError(
            "data.path names a file twice, so its test span would be trained on. Name each once."
        )
    rates = {"sfreq": sfreq, "target_sfreq": target_sfreq, "target_delay": target_delay}
    source = {"signal": signal, "features": features, "subject": subject, "bin": bin}
    names = {"channels": channels, "exclude": exclude, "targets": targets}
    of_cues = {"cue_duration": cue_duration, "cue_labels": cue_labels}
    # Where only some files have cues, these two options are for those.
    some_cued = any(own["cues"] for own in companions)
    each = [own | of_cues if own["cues"] or not some_cued else own for own in companions]
    return harmonise(
        [
            read(file, **own, **rates, **source, **names)
            for file, own in zip(paths, each, strict=True)
        ]
    )
