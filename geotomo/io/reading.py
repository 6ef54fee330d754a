"""`gt.read`: files to datasets."""

import logging
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.discovery import options_of, takes_any_option
from geotomo.errors import GeotomoError, choice, listing, unknown
from geotomo.io.accounting import accounting
from geotomo.io.arrivals.assembly import joined_arrivals
from geotomo.io.arrivals.obspy_catalogues import pick_rows
from geotomo.io.arrivals.tables import completed
from geotomo.io.plausibility import check_surface_times
from geotomo.io.readers import Reader, named_reader, recognised_reader
from geotomo.io.source import Location, Source, find_sources
from geotomo.io.text.fields import collector_paused
from geotomo.io.waveforms.recognition import FORMATS as WAVEFORM_FORMATS
from geotomo.io.waveforms.recognition import holds_waveforms
from geotomo.progress import progress
from geotomo.schema.joining import concat
from geotomo.schema.measurements import picks_from_rows
from geotomo.schema.provenance import record
from geotomo.schema.registry import VARIABLES, VELOCITY_TYPES, WAVES
from geotomo.schema.units import checked_periods, magnitude
from geotomo.schema.validation import validate

logger = logging.getLogger(__name__)


def read(
    path: Location | Iterable[Location] | Any,
    *,
    format: str | None = None,
    period: Any = None,
    periods: Any = None,
    wave: str | None = None,
    velocity_type: str | None = None,
    encoding: str | None = None,
    storage_options: dict[str, Any] | None = None,
    bad_rows: str = "refuse",
    **hints: Any,
) -> xr.Dataset:
    """Read a path, URL, glob or list of them into one dataset.

    The format is recognised from the content, gzip is unpacked, and m/s is told from km/s.
    An ObsPy Catalog or Stream, or a DataFrame of arrivals, may stand in for the path. Large sets
    of waveforms are read lazily, and a waveform file that fails is named and left out.

    Parameters
    ----------
    format
        Overrides the recognition, with a name from the manual's list of formats or a plugin's.
    period, wave, velocity_type
        Supply what the format lacks, or select from what it states. Without them, picks that do
        not say are taken as Rayleigh phase velocities, and the history says so.
    periods
        One period for each of several files; or the periods that a file only numbers; or those
        to select.
    encoding
        The code page of a file that is neither UTF-8 nor marked, such as "cp1256".
    storage_options
        Passed to fsspec.
    bad_rows
        "skip" leaves out rows that cannot be read or hold impossible values, and lists them in
        `attrs["bad_rows"]`. By default the first such row is an error.
    hints
        What one format needs: `stations`, `sources`, `receivers`, `origin`, `control`. For
        arrivals and records, `stations` is a file, glob or list, an ObsPy Inventory or a
        DataFrame. Waveforms also take `events` (QuakeML, an ObsPy Catalog or a table, to cut
        records by), `channels` (patterns such as "BH?"), `sampling_rate`, and `content`
        ("records" or "correlations", where SAC headers mislead).

    Raises
    ------
    GeotomoError
        Naming the file and the line that cannot be read.
    """
    given = _standard_hints(period, periods, wave, velocity_type)
    with accounting(bad_rows) as account:
        data, files = _read(path, format, given, hints, encoding, storage_options)
    return account.closed(data, files)


def _read(
    path: Any,
    format: str | None,
    given: dict[str, Any],
    hints: dict[str, Any],
    encoding: str | None,
    storage_options: dict[str, Any] | None,
) -> tuple[xr.Dataset, str]:
    """The dataset, and the name of its files for messages."""
    if isinstance(path, pd.DataFrame) or hasattr(path, "events"):
        return _from_object(path, **hints), type(path).__name__
    if hasattr(path, "traces") or hasattr(path, "stats"):
        return _waveforms(path, None, given | hints, path), type(path).__name__
    several = isinstance(path, Iterable) and not isinstance(path, str | bytes)
    locations: Any = path if several else [path]
    sources = [one for place in locations for one in find_sources(place, encoding, storage_options)]
    if not sources:
        raise GeotomoError("there are no files to read")
    names, formats, results = [source.name for source in sources], [], []
    if format.lower() in WAVEFORM_FORMATS if format else holds_waveforms(sources):
        files = listing(names)
        return _waveforms(sources, format and format.lower(), given | hints, files), files
    with progress("reading", len(sources)) as advance:
        for position in range(len(names)):
            source = sources.pop(0)  # so that each file's text is freed once it is read
            with collector_paused():
                name, reader = (
                    (format, named_reader(format)) if format else recognised_reader(source)
                )
                result, unused = _call(name, reader, source, given, hints)
            if isinstance(result, pd.DataFrame) and "phase" in result:
                if unused or result.empty:
                    cause = f"arrivals, which have no {listing(unused)}" if unused else "no picks"
                    raise GeotomoError(f"{source.name} holds {cause}")
                result = result.assign(file=source.name)
            elif isinstance(result, pd.DataFrame):
                result = _completed(result, source.name, unused, position, len(names))
            formats.append(name)
            results.append(result)
            advance()

    datasets = [result for result in results if isinstance(result, xr.Dataset)]
    tables = [result for result in results if isinstance(result, pd.DataFrame)]
    assumed = None
    if arrivals := [table for table in tables if "phase" in table]:
        datasets.insert(0, joined_arrivals(arrivals))
    if tables := [table for table in tables if "phase" not in table]:
        picks, assumed = _picks(tables, given)
        datasets.insert(0, picks)
    data = validate(datasets[0]) if len(datasets) == 1 else concat(datasets)
    files, format = listing(names), listing(dict.fromkeys(formats))
    shown = {key: _shown(value) for key, value in hints.items()}
    return record(
        data, "read", files=files, format=format, **given, **shown, assumed=assumed
    ), files


def _waveforms(given: Any, format: str | None, hints: dict[str, Any], files: Any) -> xr.Dataset:
    from geotomo.io.waveforms.reading import read_waveforms

    shown = {key: _shown(value) for key, value in hints.items()}
    return record(read_waveforms(given, format, hints), "read", files=files, **shown)


def _from_object(given: Any, stations: Any = None, **others: Any) -> xr.Dataset:
    if others:
        raise unknown("hint", next(iter(others)), ["stations"])
    table = given if isinstance(given, pd.DataFrame) else pick_rows(given)
    table = completed(table.reset_index(drop=True), stations, None).assign(
        file=type(given).__name__
    )
    if table.empty:
        raise GeotomoError(f"the {type(given).__name__} holds no picks")
    return record(joined_arrivals([table]), "read", files=given)


def _standard_hints(period: Any, periods: Any, wave: Any, velocity_type: Any) -> dict[str, Any]:
    if period is not None and periods is not None:
        raise GeotomoError("give period or periods, not both")
    given: dict[str, Any] = {}
    if period is not None:
        given["period"] = magnitude(period, "s", "period", positive=True)
    if periods is not None:
        # They may only select; those that reach the dataset are checked with it.
        given["periods"] = checked_periods(periods, any_size=True)
    if wave is not None:
        given["wave"] = choice("wave", wave, WAVES)
    if velocity_type is not None:
        given["velocity_type"] = choice("velocity_type", velocity_type, VELOCITY_TYPES)
    return given


def _shown(hint: Any) -> Any:
    """A hint for the history; of a path or URL, only the file's name."""
    if isinstance(hint, list | tuple):
        return [_shown(item) for item in hint]
    is_path = isinstance(hint, str | os.PathLike)
    return os.path.basename(os.fspath(hint).split("?")[0]) if is_path else hint


def _call(
    name: str, reader: Reader, source: Source, given: dict[str, Any], hints: dict[str, Any]
) -> tuple[xr.Dataset | pd.DataFrame, dict[str, Any]]:
    """Run a reader; return its result and the standard hints that it did not take."""
    known = options_of(reader)
    for key in hints:
        if key not in known and not takes_any_option(reader):
            options = [*known, "format", "period", "periods", "wave", "velocity_type", "encoding"]
            raise unknown(f"hint for {source.name} ({name} format):", key, dict.fromkeys(options))
    taken = {key: value for key, value in given.items() if key in known}
    result = reader(source, **taken, **hints)
    if not isinstance(result, xr.Dataset | pd.DataFrame):
        raise GeotomoError(f"the reader {name!r} returned {type(result).__name__}, not a Dataset")
    return result, {key: value for key, value in given.items() if key not in taken}


def _completed(
    table: pd.DataFrame, name: str, hints: dict[str, Any], position: int, files: int
) -> pd.DataFrame:
    """One file's measurements with hints applied and velocities in km/s."""
    if table.empty:
        raise GeotomoError(f"{name} holds no measurements")
    table = table.assign(file=name)
    hints = dict(hints)
    if "periods" in hints:
        hints["period"] = hints.pop("periods")
        if "period" not in table:
            if len(hints["period"]) != files:
                raise GeotomoError(
                    f"{name} holds one period, so periods= needs one for each of the {files} "
                    f"files, not {len(hints['period'])}"
                )
            hints["period"] = hints["period"][position]
    if "period" not in table and "period" not in hints:
        raise GeotomoError(f"{name} does not say its period; give period= (in s)")
    # No surface wave is faster than 20 km/s or slower than 20 m/s.
    velocity = table["velocity"].dropna() if "velocity" in table else pd.Series()
    if velocity.size and velocity.median() > VARIABLES["velocity"].valid[1]:  # type: ignore[index]
        logger.info("%s: velocities are in m/s", name)
        scaled = table.columns.intersection(["velocity", "velocity_std"])
        table[scaled] /= 1000
        table["in_metres"] = True
    for key, value in hints.items():
        if key not in table:
            table[key] = value
        elif key == "period":
            close = np.isclose(table[key].to_numpy()[:, None], np.ravel(value), rtol=1e-6, atol=0)
            table["unwanted"] = ~close.any(axis=1) | table.get("unwanted", False)
        else:
            table[key] = table[key].fillna(value)
            table["unwanted"] = (table[key] != value) | table.get("unwanted", False)
    return table


def _picks(tables: list[pd.DataFrame], given: dict[str, Any]) -> tuple[xr.Dataset, str | None]:
    rows = pd.concat(tables, ignore_index=True)
    if len(tables) > 1:
        rows = rows.drop(columns="ray", errors="ignore")
    if "unwanted" in rows:
        if rows["unwanted"].eq(True).all():
            held = (
                f"{key} {listing(sorted(rows[key].unique().tolist()), 30)}"
                for key in ("period", "wave", "velocity_type")
                if key in given or f"{key}s" in given
            )
            raise GeotomoError(
                f"nothing in {listing(rows['file'].unique())} matches the hints; "
                f"it holds {'; '.join(held)}"
            )
        rows = rows[rows["unwanted"].ne(True)].reset_index(drop=True)
    defaults = {"wave": WAVES[0], "velocity_type": VELOCITY_TYPES[0]}
    assumed = " ".join(
        word for key, word in defaults.items() if key not in rows or rows[key].isna().any()
    )
    if assumed:
        logger.info("assumed %s; give wave and velocity_type if that is wrong", assumed)

    def locate(row: int) -> str:
        line = f", line {rows['line'][row]:.0f}" if "line" in rows else ""
        units = " (read as m/s)" if "in_metres" in rows and rows["in_metres"][row] == 1 else ""
        return f"{rows['file'][row]}{line}{units}"

    picks = picks_from_rows(rows, locate)
    check_surface_times(rows)
    if "synthetic" in rows and rows["synthetic"].eq(1).any():
        picks.attrs["synthetic"] = 1
    return picks, assumed or None
