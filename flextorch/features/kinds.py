"""`features.kinds`: keeping some bands, or other kinds of feature, alone."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import torch

from flextorch.cleaning.reference import Keep
from flextorch.errors import InputError
from flextorch.features.extraction import Measurement

# Flat features may have hundreds of columns, which no message can list.
MOST_LISTED = 20


class KeepKinds(Keep):
    axis = -1


def matching(patterns: Sequence[str] | str, names: Sequence[str]) -> list[int]:
    """The places of the names that any pattern matches. Case, spaces and "Hz" do not count."""

    def plain(name: str) -> str:
        return name.casefold().replace(" ", "").removesuffix("hz")

    def places(pattern: str) -> list[int]:
        exact = [i for i, name in enumerate(names) if name == pattern]
        return exact or [i for i, n in enumerate(names) if fnmatchcase(plain(n), plain(pattern))]

    each = {own: places(own) for own in ([patterns] if isinstance(patterns, str) else patterns)}
    if unknown := [pattern for pattern, found in each.items() if not found]:
        listed = ", ".join(names[:MOST_LISTED]) + ", ..." * (len(names) > MOST_LISTED)
        raise InputError(
            f"features.kinds names {unknown[0]!r}, which matches no kind of feature. Choose from "
            f"{listed}."
        )
    return sorted({place for found in each.values() for place in found})


def keeping(places: Sequence[int]) -> KeepKinds:
    return KeepKinds(torch.tensor(places, device="cpu"))


def narrowed(made: Measurement, patterns: Sequence[str] | str | None) -> Measurement:
    """The measurement of a signal, with these kinds alone."""
    if patterns is None:
        return made
    places = matching(patterns, made.kind_names)
    return replace(
        made,
        kind_names=[made.kind_names[i] for i in places],
        magnitudes=[made.magnitudes[i] for i in places],
        after=[*made.after, keeping(places)],
    )
