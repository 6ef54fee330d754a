"""What records and correlations share: one sample interval, and rows loaded when needed."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np

from geotomo.errors import GeotomoError, warn
from geotomo.io.accounting import caution
from geotomo.limits import check_memory
from geotomo.parallel import Task
from geotomo.progress import progress

# Above this many samples in all, they stay in their files until they are used.
LAZY_ABOVE = 20_000_000
MAX_SAMPLES_PER_ROW = 1_000_000_000
_BYTES_A_SAMPLE = 32

Filler = Callable[[np.ndarray], None]
"""Writes one file's samples into a row of NaN."""


def choose_interval(deltas: np.ndarray, sampling_rate: float | None) -> float:
    """The interval asked for, or else that of the lowest rate."""
    delta = 1 / sampling_rate if sampling_rate else float(deltas.max())
    usual = float(np.median(deltas))
    # A clock that runs a little slow should not set the rate of all.
    delta = usual if not sampling_rate and delta < 1.01 * usual else delta
    if changed := int((np.abs(deltas / delta - 1) > 1e-9).sum()):
        caution(f"waveforms resampled to {1 / delta:g} Hz", changed)
    return delta


def check_length(count: float) -> None:
    """Refuse rows too long to hold. Their time axis is in memory even if they are lazy."""
    advice = "check the files' times and intervals, or give a lower sampling_rate="
    what = f"one waveform of {count:,.0f} samples"
    check_memory(what, _BYTES_A_SAMPLE * count, advice)
    if count > MAX_SAMPLES_PER_ROW:
        raise GeotomoError(f"{what} is beyond the limit of {MAX_SAMPLES_PER_ROW:,}; {advice}")


def assemble_rows(
    rows: Sequence[Sequence[tuple[str, Filler]]],
    count: int,
    rows_a_chunk: int,
    failures: dict[str, str],
) -> Any:
    """A (row, sample) array, lazy if large. Files that fail now are added to `failures`."""
    if len(rows) * count <= LAZY_ABOVE:
        with progress("reading samples", len(rows)) as advance:
            return _read_block(rows, count, failures.__setitem__, advance)
    name, groups = f"read-{uuid.uuid4().hex}", range(0, len(rows), rows_a_chunk)
    parts = [rows[first : first + rows_a_chunk] for first in groups]
    graph = {
        (name, at, 0): (Task(_read_block, part, count, _warn),) for at, part in enumerate(parts)
    }
    return da.Array(graph, name, (tuple(map(len, parts)), (count,)), np.float32)


def _warn(file: str, cause: str) -> None:
    warn(f"{file} cannot be read, and is left as a gap: {cause}")


def _read_block(
    rows: Sequence[Sequence[tuple[str, Filler]]],
    count: int,
    report: Callable[[str, str], None],
    advance: Callable[[], None] = lambda: None,
) -> np.ndarray:
    block = np.full((len(rows), count), np.nan, dtype=np.float32)
    for row, fillers in zip(block, rows, strict=True):
        for file, fill in fillers:
            try:
                fill(row)
            except Exception as error:  # ObsPy's decoders raise many kinds
                report(file, describe_error(error))
        advance()
    return block


def describe_error(error: Exception) -> str:
    """An error in one short line."""
    return " ".join((str(error) or type(error).__name__).split())[:200]
