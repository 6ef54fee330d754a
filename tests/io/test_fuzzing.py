"""Damaged text gives an error that names the file, or the right values; nothing else."""

import random
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import geotomo as gt
from tests.text_samples import SAMPLES

NUMBER = re.compile(r"(?<![\w.:-])-?\d+(\.\d+)?(?![\d.:-])")
ABSURD = ["nan", "inf", "1e308", "-1e308", "1e-320", "0", "-1", "999999999999", "0.5", "", "1.2.3"]


def mistyped(text):
    """The text with a letter in each of its numbers in turn."""
    for match in NUMBER.finditer(text):
        yield f"{text[: match.start() + 1]}x{text[match.start() + 1 :]}"


def damaged(text):
    """Absurd numbers, lost and doubled lines, lost characters, and ends cut short."""
    for match in NUMBER.finditer(text):
        yield from (text[: match.start()] + value + text[match.end() :] for value in ABSURD)
    lines = text.splitlines(keepends=True)
    for at in range(len(lines)):
        yield "".join(lines[:at] + lines[at + 1 :])
        yield "".join(lines[: at + 1] + lines[at:])
    for at in range(0, len(text), 5):
        yield text[:at]
        yield text[:at] + text[at + 1 :]


def outcome(sample, folder, text):
    """The dataset, unless it was refused or doubted. Any other error or warning is raised."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("error")
        warnings.simplefilter("always", gt.GeotomoWarning)
        try:
            data = sample.read(folder, text)
        except gt.GeotomoError as error:
            if any(name in str(error) for name in sample.files):
                return None
            raise
    return None if doubts else data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_typing_error_is_named_or_changes_nothing(tmp_path, name):
    sample, clean = SAMPLES[name], SAMPLES[name].read(tmp_path)
    first, *others = mistyped(sample.text)  # the first is the one that could pass for a title
    for text in [first, *random.Random(0).sample(others, 3)]:
        if (data := outcome(sample, tmp_path, text)) is not None:
            names = ["source", "receiver"]
            xr.testing.assert_equal(
                *(one.drop_vars(names, errors="ignore") for one in (data, clean))
            )


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_named_error_or_a_valid_dataset(tmp_path, name):
    sample = SAMPLES[name]
    for text in random.Random(0).sample(list(damaged(sample.text)), 6):
        if (data := outcome(sample, tmp_path, text)) is not None:
            data.tomo.validate()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("hypodd", "# 2020 1 3", "# 2o20 1 3", "line 5: year is '2o20'"),
        ("hypodd", "# 2020 1 3", "2020 1 3", "line 5: .* lost its '#'"),
        ("hypodd", "# 2020 1 3", "# 1398 1 3", "line 5: .* not a Gregorian date"),
        ("dsurftomo", "# 34.5", "# 3x.5", "line 4: source_latitude is '3x.5'"),
        ("dsurftomo", "# 34.5", "34.5", "line 4: .* lost its '#'"),
        ("lotos stations", "50.25", "5o.25", "stat_ft.dat, line 1: longitude is '5o.25'"),
        ("velest", "30.2500N", "30.25.0N", "line 2: these picks have no origin"),
        ("velest-model", "8.25", "8.2x", "line 4: velocity is '8.2x'"),
        ("velest-model", "\n 2\n", "\n 2x\n", "line 6: this layer is under no count"),
        ("csv arrivals", "2020-01-23", "1398-11-03", "line 5: .* Gregorian"),
        ("csv arrivals", "second,", ",", "line 5: the source is missing"),
        ("velest", "   2.50", "   2x.50", "line 4: .* is not a pick"),
        ("velest stations", " 300", " 3o0", "line 3: expected a station"),
        ("period-columns", "10.5", "1o.5", "line 1: the period '1o.5'"),
        ("plain", "3.25", "3_25", "line 2: velocity is '3_25'"),
        ("csv", "velocity", "velocity (9**9**9 m/s)", "does not convert"),
    ],
)
def test_faults_that_could_pass_unseen(tmp_path, name, old, new, message):
    with pytest.raises(gt.GeotomoError, match=message):
        SAMPLES[name].read(tmp_path, SAMPLES[name].text.replace(old, new))


@given(
    st.lists(st.tuples(*[st.floats(-80, 80)] * 4, st.floats(0.1, 9)), min_size=1, max_size=5),
    st.sampled_from([" ", "\t", ";", " ; ", "|", "؛"]),
    st.sampled_from([".", ",", "٫"]),
    st.sampled_from(["0123456789", "۰۱۲۳۴۵۶۷۸۹", "٠١٢٣٤٥٦٧٨٩"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
)
def test_any_numbers_in_any_style_read_exactly(tmp_path, rows, separator, point, digits, encoding):
    text = "\r\n".join(separator.join(map(repr, row)) for row in rows)
    text = text.translate(str.maketrans("0123456789.", digits + point))
    (tmp_path / "a").write_bytes(text.encode(encoding))
    picks = gt.read(tmp_path / "a", period=10)
    found = np.stack([picks.source_latitude, picks.receiver_latitude, picks.velocity[:, 0]], axis=1)
    np.testing.assert_array_equal(found, np.array(rows)[:, ::2])
