"""Telling waveform files by their first bytes, without importing ObsPy."""

import re
import struct

import numpy as np

from geotomo.errors import GeotomoError
from geotomo.io.source import Source
from geotomo.io.text.decoding import opening
from geotomo.io.text.fields import leading_numbers, split_rows, without_titles

FORMATS = ("sac", "miniseed", "yao-correlation")

# A record's number, quality and channel, then a year of either byte order.
_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}.?[\x07\x08]", re.DOTALL)
_FULL_SEED = re.compile(rb"\d{6}V (?:010|008|005)")
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_SAC_VERSION = slice(304, 308)
_HEAD_BYTES = 8192
_FILES_TO_JUDGE_BY = 12


def waveform_format(source: Source) -> str | None:
    """The waveform format of a file, if it has one."""
    content = source.content
    if content.startswith(_NETCDF):  # whose type codes can stand where SAC has its version
        return None
    if content[_SAC_VERSION] in (struct.pack(order, v) for order in ("<i", ">i") for v in (6, 7)):
        return "sac"
    if _MINISEED.match(content) or _FULL_SEED.match(content):
        return "miniseed"
    return "yao-correlation" if _is_yao(source) else None


def _is_yao(source: Source) -> bool:
    """Two places, then three columns of which the first counts up from zero."""
    head = without_titles(split_rows(opening(source.content, _HEAD_BYTES)))
    rows = [leading_numbers(row) for row in head]
    ends, lags = rows[:2], [row[0] for row in rows[2:] if len(row) == 3 and abs(row[0]) < np.inf]
    if (
        len(lags) < 0.8 * len(rows[2:])
        or len(lags) < 10
        or any(len(end) not in (2, 3) for end in ends)
    ):
        return False
    steps = np.diff(lags)
    step = np.median(steps)
    return bool(lags[0] == 0 and step > 0 and np.isclose(steps, step, rtol=0.05).mean() > 0.7)


def holds_waveforms(sources: list[Source]) -> bool:
    """Whether files are waveforms, to judge by a few of them, since any one may be damaged."""
    if len(sources) == 1:  # then its fault is the whole answer, and is not worth finding twice
        return waveform_format(sources[0]) is not None
    for source in sources[:: len(sources) // _FILES_TO_JUDGE_BY + 1]:
        try:
            if waveform_format(source):
                return True
        except (GeotomoError, OSError):
            continue
    return False
