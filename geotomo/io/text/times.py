"""Columns of dates and times."""

import numpy as np
import pandas as pd

from geotomo.io.text.fields import plain_numerals
from geotomo.io.text.frames import cell_text

YEARS = (1700, 2200)

# 1973 to 2198. No travel time is as long, and the ranges of s, ms, µs and ns do not overlap.
_EPOCH_SECONDS = (1e8, 7.2e9)
_LIMITS = pd.Timestamp(YEARS[0], 1, 1, tz="UTC"), pd.Timestamp(YEARS[1] + 1, 1, 1, tz="UTC")


def iso_times(given: pd.Series) -> pd.Series:
    """Times in UTC from ISO 8601; NaT where there is none, or its year is no Gregorian one."""
    if given.dtype.kind == "M":
        return _within_years(pd.to_datetime(given, utc=True))
    cells = given.to_numpy(object)
    if pd.api.types.infer_dtype(cells) != "string":
        cells = np.array([cell_text(cell) for cell in cells], dtype=object)
    # Origin times repeat for each pick, and arrival times hardly ever.
    if len({*cells[:100]}) < 50:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    else:
        codes, distinct = np.arange(len(cells)), cells
    times = _parse(distinct)
    # pandas takes "now" and "today" for the present, but not in upper case.
    again = times.isna().to_numpy(copy=True)
    present = np.flatnonzero(times > pd.Timestamp.now("UTC") - pd.Timedelta(days=2))
    again[present] = True
    if again.any():
        words = [plain_numerals(cell_text(cell)).upper() for cell in distinct[again]]
        times.iloc[np.flatnonzero(again)] = _parse(np.array(words, dtype=object)).array
    return pd.Series(times.array.take(codes), given.index)


def is_epoch(values: np.ndarray) -> bool:
    """Whether most numbers are times since 1970."""
    return _epoch_scale(values) is not None


def epoch_times(values: np.ndarray) -> pd.Series:
    """Times in UTC, to the microsecond, from s, ms, µs or ns since 1970."""
    seconds = values / (_epoch_scale(values) or 1)
    sound = (seconds > 0) & (seconds < _EPOCH_SECONDS[1])
    whole, fraction = np.divmod(np.where(sound, seconds, 0), 1)
    microseconds = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    times = pd.Series((1000 * microseconds).view("datetime64[ns]")).dt.tz_localize("UTC")
    return times.where(sound)


def _epoch_scale(values: np.ndarray) -> float | None:
    finite = values[np.isfinite(values)]
    middle = np.median(finite) if finite.size else 0
    least, most = _EPOCH_SECONDS
    if 1e11 <= middle < 1e12 and _are_packed_dates(finite[:: finite.size // 200 + 1]):
        return None
    return next((scale for scale in (1, 1e3, 1e6, 1e9) if least < middle / scale < most), None)


def _are_packed_dates(values: np.ndarray) -> bool:
    """Whether numbers read as YYMMDDhhmmss, which is as long as the ms from 1973 to 2001."""
    words = [f"{value // 1:.0f}" for value in values]
    return bool(pd.to_datetime(words, format="%y%m%d%H%M%S", errors="coerce").notna().all())


def _parse(words: np.ndarray) -> pd.Series:
    cells = pd.Series(words, dtype=object)
    times = pd.to_datetime(cells, utc=True, format="ISO8601", errors="coerce", cache=False)
    return _within_years(times)


def _within_years(times: pd.Series) -> pd.Series:
    return times.where(times.between(*_LIMITS, inclusive="left")).dt.as_unit("ns")
