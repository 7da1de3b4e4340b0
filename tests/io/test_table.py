import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flextorch import DataWarning, InputError, read
from tests.io.samples import FINGERS, GLOVE, HELD, NAMES, SFREQ, SIGNAL

TABLE = np.column_stack([np.arange(2000) / SFREQ, SIGNAL, HELD])[:60]
HEADER = ["time", *NAMES, *FINGERS]


def lines(table=TABLE, header=HEADER, delimiter=",", decimal=".", quote=""):
    rows = [header] * bool(header) + [[f"{v:.7g}".replace(".", decimal) for v in r] for r in table]
    return [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]


@pytest.fixture
def csv(tmp_path):
    def write(rows, name="a.csv"):
        (tmp_path / name).write_text("\n".join(rows) + "\n", "utf-8")
        return tmp_path / name

    return write


@settings(max_examples=100)
@given(
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,", ",,"]),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Séance 2"], ["# made 2024-01-02, by hand, twice", ""], ["2024"]]),
    padded=st.booleans(),
    trailing=st.booleans(),
    empty=st.lists(st.integers(0, 60), max_size=3),
)
def test_any_way_of_saving_gives_the_same(
    tmp_path_factory, dialect, quote, encoding, newline, title, padded, trailing, empty
):
    delimiter, decimal = dialect
    rows = lines(delimiter=delimiter, decimal=decimal, quote='"' if dialect == ",," else quote)
    padding = delimiter * 9 * padded
    for index in empty:
        rows.insert(index, padding)
    rows = [line + padding for line in title] + [row + delimiter * trailing for row in rows]
    path = tmp_path_factory.mktemp("csv") / "a.CSV"
    path.write_bytes(newline.join(rows).encode(encoding))
    recording = read(path)
    assert_array_equal(recording.signal, SIGNAL[:60])
    assert_array_equal(recording.targets, HELD[:60])
    assert (recording.sfreq, recording.channel_names) == (SFREQ, NAMES)
    assert recording.target_names == FINGERS


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "index", "sample", "whatever"])
def test_a_counter_is_no_feature_and_no_finger(csv, name):
    table = np.column_stack([np.arange(60), TABLE])
    recording = read(csv(lines(table, [name, *HEADER])))
    assert (recording.channel_names, recording.target_names) == (NAMES, FINGERS)


@pytest.mark.parametrize("header", [[], ["0", "1", "2", "3"], ["# a", "b", "c", "d"]])
def test_plain_matrices(csv, header):
    assert_array_equal(read(csv(lines(SIGNAL, header)), sfreq=SFREQ).signal, SIGNAL)


def test_a_row_for_each_channel(csv):
    rows = [f"{name},{row}" for name, row in zip(NAMES, lines(SIGNAL.T, []), strict=True)]
    recording = read(csv(rows), sfreq=SFREQ)
    assert_array_equal(recording.signal, SIGNAL)
    assert recording.channel_names == NAMES


def test_row_names_as_r_writes_them(csv):
    rows = lines(np.column_stack([np.arange(1, 61), SIGNAL[:60]]), NAMES)
    assert_array_equal(read(csv(rows), sfreq=SFREQ).signal, SIGNAL[:60])


def test_one_column_with_decimal_commas(csv):
    assert_allclose(
        read(csv(["G1", "1,5", "-2,25", "3,5"]), sfreq=500).signal.T, [[1.5, -2.25, 3.5]]
    )


def test_units_in_names_or_below_them(csv):
    rows = ["0,1,2", "2,5,1", "4,3,7"]
    for header in (["time (ms),a [mV],b (uV)", "-,-,-"], ["time,a,b", "ms,mV,uV"]):
        recording = read(csv([*header, *rows]))
        assert (recording.sfreq, recording.channel_names) == (500, ["a", "b"])
        assert_array_equal(recording.signal, [[1000, 2], [5000, 1], [3000, 7]])


@pytest.mark.parametrize(
    ("stamp", "sfreq"),
    [
        (lambda i: f"{i / 512:.3f}", 512),
        (lambda i: f"{i / 1200:.3f}", 1200),
        (lambda i: f"{1.7e9 + i / 1000:.3f}", 1000),
        (lambda i: f"2024-01-02T10:00:{i / 250:06.3f}", 250),
        (lambda i: f"10:00:{i / 250:06.3f}", 250),
    ],
)
def test_the_rate_comes_from_rounded_or_dated_times(csv, stamp, sfreq):
    rows = [f"{stamp(i)},{row}" for i, row in enumerate(lines(SIGNAL, []))]
    recording = read(csv(["timestamp,a,b,c,d", *rows]))
    assert recording.sfreq == sfreq
    assert_array_equal(recording.signal, SIGNAL)


def test_lost_rows_keep_the_time_line(csv):
    with pytest.warns(DataWarning) as caught:
        recording = read(csv(lines(np.delete(TABLE, [20, 21], 0))))
    assert "2 samples" in str(caught[0].message)
    assert np.isnan(recording.signal[20:22]).all()
    assert_array_equal(recording.signal[22:], SIGNAL[22:60])


def test_markers_become_events(csv):
    marks = ["marker,trigger", *[",0"] * 60]
    marks[11], marks[21], marks[22] = "go,0", ",3", ",3"
    recording = read(csv([f"{row},{mark}" for row, mark in zip(lines(), marks, strict=True)]))
    assert (recording.channel_names, recording.events.labels) == (NAMES, ("go", "3"))
    assert_allclose(recording.events.onsets, [0.02, 0.04])


def test_targets_in_a_second_file_on_the_same_clock(csv):
    signal = csv(lines(np.column_stack([100 + np.arange(2000) / SFREQ, SIGNAL]), HEADER[:5]))
    glove = np.column_stack([100.2 + np.arange(95) / 25, GLOVE[5:]])
    recording = read(signal, target_path=csv(lines(glove, ["t", *"abcde"]), "glove.csv"))
    assert_array_equal(recording.targets, GLOVE[5:])
    assert (recording.target_sfreq, recording.target_start) == (25, pytest.approx(0.2))


def test_a_glove_that_counts_from_zero_beside_unix_time(csv):
    rows = [f"{1.7e9 + i / 500:.3f},{row}" for i, row in enumerate(lines(SIGNAL, []))]
    glove = lines(np.column_stack([0.2 + np.arange(95) / 25, GLOVE[5:]]), ["t", *"abcde"])
    with pytest.warns(DataWarning, match="count from the signal's first sample"):
        recording = read(csv(["time,a,b,c,d", *rows]), target_path=csv(glove, "glove.csv"))
    assert_array_equal(recording.targets, GLOVE[5:])
    assert recording.target_start == pytest.approx(0.2, abs=1e-5)


def test_features_are_grouped_by_channel(csv):
    header = ["time", "a_beta", "b_beta", "a_gamma", "b_gamma"]
    recording = read(csv(lines(np.column_stack([np.arange(60) / 20, SIGNAL[:60]]), header)))
    assert (recording.channel_names, recording.feature_names) == (["a", "b"], ["beta", "gamma"])
    assert_array_equal(recording.features[:, 1], SIGNAL[:60, [1, 3]])


def test_a_pattern_never_lets_a_glove_in(csv):
    assert read(csv(lines()), channels="*", targets="thumb").channel_names == NAMES


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*lines()[:9], "1,2", *lines()[9:]], "line 10 has 2 values"),
        ([*lines(), lines()[0]], "line 62 has 'time'"),
        ([lines()[0], "0,oops" + ",1" * 8, *lines()[2:]], "line 2 has 'oops'"),
        ([*lines(), *lines()[1:]], "stop rising at data row 61"),
        (["a,b", '"1,234",5', '"2,345",1'], "decimal mark or a thousands"),
        (["a;b", "1.234;5", "345;1"], "decimal mark or a thousands"),
        (["time,a", "0,5", "#DIV/0!,3", "0.004,4"], "row 2 has no time stamp"),
        (["a,b,c", "1,5,2,5,3,5", "2,5,1,5,3,5"], "3 names"),
        (["time,a", "0,5", "1,3", "2,4"], "sampling rate is unknown"),
        (["a,b"], "no rows of numbers"),
    ],
)
def test_refusals(csv, rows, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        read(csv(rows))


def test_an_unfinished_last_line_is_lost_with_a_warning(csv):
    with pytest.warns(DataWarning, match="cut short: its last line 61"):
        assert_array_equal(read(csv([*lines()[:-1], "0.118,1"])).signal, SIGNAL[:59])


@pytest.mark.parametrize("written", ["10:00:00", "01/02/2024 10:00:00 AM"])
@pytest.mark.parametrize("name", ["time", "Uhrzeit"])
def test_a_time_of_day_beside_numeric_time(csv, name, written):
    header, *rows = lines(header=["t", *HEADER[1:]])
    recording = read(csv([f"{name},{header}", *(f"{written},{row}" for row in rows)]))
    assert (recording.sfreq, recording.channel_names) == (SFREQ, NAMES)


def test_midnight_is_no_jump(csv):
    clock = [f"23:59:{59.9 + i / 500:06.3f}" for i in range(50)]
    clock += [f"00:00:{i / 500:06.3f}" for i in range(50)]
    rows = [f"{time},{row}" for time, row in zip(clock, lines(SIGNAL[:100], []), strict=True)]
    assert_array_equal(read(csv(["time,a,b,c,d", *rows])).signal, SIGNAL[:100])
