"""What flextorch needs of MNE-LSL that it keeps private. No other module reaches for that."""

from ctypes import byref, c_double, c_void_p
from typing import Any

# The size of the buffer that liblsl fills, as in MNE-LSL's own search.
MAX_STREAMS = 1024


def resolve_all(lsl: Any, seconds: float) -> list[Any]:
    """The description of every stream that answers in time. `lsl` is the module `mne_lsl.lsl`.

    The public `resolve_streams` merges streams that have the same settings, so two amplifiers of
    one name would look like one. Here they are told apart by their unique IDs.
    """
    functions, handles = lsl.functions, (c_void_p * MAX_STREAMS)()
    count = functions.lib.lsl_resolve_all(byref(handles), MAX_STREAMS, c_double(seconds))
    streams = map(functions._BaseStreamInfo, handles[: max(0, count)])
    return list({stream.uid: stream for stream in streams}.values())
