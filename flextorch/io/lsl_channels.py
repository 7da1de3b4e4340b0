"""The types and units that an LSL stream declares, read alike from an XDF file and live."""

from collections.abc import Sequence
from typing import NamedTuple

from flextorch.io.contents import MICROVOLTS
from flextorch.io.kinds import BRAIN, kind_of_name, kind_of_type

# MNE-LSL declares a power of ten of the SI unit, which is volts only for an electrode.
POWERS = {str(power): 10.0 ** (power + 6) for power in (0, -3, -6, -9)}
ELECTRODES = ("", "body", *BRAIN)


class Declared(NamedTuple):
    """`kind` is as in `kinds.py`, and `gain` gives microvolts."""

    kind: str
    gain: float


def declared(labels: Sequence[str], types: Sequence[str], units: Sequence[str]) -> list[Declared]:
    """Each channel's kind and gain, from fields that are empty where the stream gives none.

    An electrode without a unit has that of the other electrodes, if they agree.
    """
    # Many drivers call every channel EEG, so that type is ignored and the name decides.
    kinds = ["" if (kind := kind_of_type(stated)) == "eeg" else kind for stated in types]
    electrodes = [
        (kind or (label and kind_of_name(label))) in ELECTRODES
        for kind, label in zip(kinds, labels, strict=True)
    ]
    spelled = [
        (unit.strip().lower(), is_electrode)
        for unit, is_electrode in zip(units, electrodes, strict=True)
    ]
    known = MICROVOLTS | POWERS
    shared = {known.get(unit, 1.0) for unit, is_electrode in spelled if unit and is_electrode}
    known[""] = shared.pop() if len(shared) == 1 else 1.0
    gains = [
        (known if is_electrode else MICROVOLTS).get(unit, 1.0) for unit, is_electrode in spelled
    ]
    return list(map(Declared, kinds, gains))
