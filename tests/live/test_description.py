import pytest
from mne_lsl.lsl import StreamInfo

from flextorch import InputError
from flextorch.io.lsl_channels import declared
from flextorch.live.description import channel_field, input_columns


def to_microvolts(units):
    return [channel.gain for channel in declared([""] * len(units), [""] * len(units), units)]


def test_a_description_with_fewer_entries_than_channels_is_filled_up():
    info = StreamInfo("short", "EEG", 3, 400.0, "float32", "short")
    assert channel_field(info, "label") == ["", "", ""]
    channel = info.desc.append_child("channels").append_child("channel")
    channel.append_child_value("label", "ch1").append_child_value("unit", "Volt")
    assert channel_field(info, "label") == ["ch1", "", ""]
    assert to_microvolts(channel_field(info, "unit")) == [1e6] * 3


def test_units():
    units = ["Volt", "V", "milliVolts", "µV", "μV", "nanovolt", "-6", "0", "counts", ""]
    assert to_microvolts(units) == [1e6, 1e6, 1e3, 1, 1, 1e-3, 1, 1e6, 1, 1]


def test_channels_that_are_named_in_part(decoder):
    signature, names = decoder.signature, decoder.channel_names
    assert input_columns([*names[:4], *[""] * 5], signature, "amp") == list(range(9))
    assert input_columns([*names[::-1], ""], signature, "amp") == list(range(9))[::-1]
    with pytest.raises(InputError, match="names only 2 of its 9"):
        input_columns(["ch2", "ch1", *[""] * 7], signature, "amp")
