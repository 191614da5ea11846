"""Any bytes give tables or an InputError, and written numbers come back unchanged."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitsyn.errors import InputError
from circuitsyn.measurements.summary import summarise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FORMATS = "delimited easyexpert mdm lvm buffer digitizer pulse-lines raw-ascii raw-binary workbook"
FORMATS += " gzip matlab matlab-packed blocks"
PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"#",
    b"0",
    b"-1",
    b"1e999",
    b"nan",
    b"(1)",
    b"\xb5",
    b"V",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 6000), st.integers(0, 30), st.sampled_from(PIECES)), min_size=1, max_size=4
)


def check(read, content):
    with suppress(InputError):
        tables = read(content)
        assert tables
        for table in tables:
            assert all(
                c.values.shape == (table.rows,) and not np.isinf(c.values).any() for c in table.columns
            )
        json.dumps(summarise(tables, None, None, {}, None), allow_nan=False)


@given(st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join))
def test_any_bytes(read, content):
    check(read, content)


@pytest.mark.parametrize("name", FORMATS.split())
@given(edits=EDITS)
def test_damaged_files(read, samples, name, edits):
    content = samples[name]
    for position, length, piece in edits:
        position %= len(content) + 1
        content = content[:position] + piece + content[position + length :]
    check(read, content)


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e20, 1e20)] * 2), min_size=1, max_size=8),
    notation=st.sampled_from([",.", ";.", "\t.", " .", ";,", "\t,", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_numbers_come_back(read, rows, notation, encoding):
    delimiter, decimal = notation
    body = "".join(f"{v:.17e}{delimiter}{i:.17e}\n" for v, i in rows).replace(".", decimal)
    [table] = read(f"V{delimiter}I\n{body}".encode(encoding))
    assert list(zip(table["V"], table["I"], strict=True)) == rows


@pytest.mark.parametrize("name", FORMATS.split())
def test_changed_bytes(read, samples, name):
    """In place, so that the sizes and offsets of a binary format still hold around the change."""
    rng = np.random.default_rng(0)
    for _ in range(300 if name == "matlab" else 40):
        content = np.frombuffer(samples[name], np.uint8).copy()
        places = rng.integers(len(content), size=rng.integers(1, 4))
        content[places] = rng.choice([0, 1, 2, 5, 14, 15, 48, 127, 255], len(places))
        check(read, content.tobytes())
