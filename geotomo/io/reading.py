"""`gt.read`: files to datasets."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.discovery import options_of, plugin_names, takes_any_option
from geotomo.errors import GeotomoError, choice, listing, unknown
from geotomo.io.accounting import accounting, caution
from geotomo.io.arrivals.assembly import joined_arrivals
from geotomo.io.arrivals.obspy_catalogues import pick_rows
from geotomo.io.readers import (
    BUILT_IN,
    TABLES,
    Reader,
    named_reader,
    recognised_reader,
    table_reader,
)
from geotomo.io.selecting import apply_hints, join_measurements
from geotomo.io.source import Location, Source, find_sources, frame_source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.tables.kinds import kinds_in_titles
from geotomo.io.text.fields import collector_paused
from geotomo.io.text.frames import is_workbook
from geotomo.io.text.renaming import Renaming
from geotomo.io.waveforms.recognition import FORMATS as WAVEFORM_FORMATS
from geotomo.io.waveforms.recognition import holds_waveforms
from geotomo.progress import progress
from geotomo.schema.joining import concat
from geotomo.schema.provenance import record
from geotomo.schema.registry import VELOCITY_TYPES, WAVES
from geotomo.schema.units import checked_periods, magnitude
from geotomo.schema.validation import validate

_STANDARD_HINTS = (
    *("format", "period", "periods", "wave", "velocity_type"),
    *("encoding", "columns", "sheet", "bad_rows"),
)


class _Result(NamedTuple):
    """What a reader gave for one file, and the standard hints that it left to `read`."""

    format: str
    data: xr.Dataset | pd.DataFrame
    unused: dict[str, Any]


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
    A table may also be an Excel or Parquet file. A DataFrame, or an ObsPy Catalog or Stream, may
    stand in for the path. Large sets of waveforms are read lazily, and a waveform file that fails
    is named and left out. Whatever is ignored or assumed is counted in `attrs["oddities"]`, with
    a warning if it could change a result.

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
        For any table, `columns` maps headings to names, as `{"c": "velocity (m/s)"}`, or lists a
        name for each column in order; None ignores a column. `sheet` chooses in a workbook.
        Tables of arrivals take `events` (a table of origins) and `weights` ("classes",
        "probability", "relative" or "ignore"). Catalogues that ObsPy parses take
        `arrival_weights="ignore"`.
        What one format needs: `stations`, `sources`, `receivers`, `origin`, `control`. For
        arrivals, station pairs, records and correlations, `stations` is a file, glob or list, an
        ObsPy Inventory or a DataFrame. Waveforms also take `events` (QuakeML, an ObsPy Catalog or
        a table, to cut records by), `channels` (patterns such as "BH?"), `sampling_rate`,
        `content` ("records" or "correlations", where SAC headers mislead), `component` (for files
        that name none) and `orientation` ("names" overrides stale angles).

    Raises
    ------
    GeotomoError
        Naming the file and the line that cannot be read.
    """
    given = _standard_hints(period, periods, wave, velocity_type)
    with accounting(bad_rows) as account:
        try:
            data, files = _read(path, format, given, hints, encoding, storage_options)
        except GeotomoError as error:
            if not account.bad_rows:
                raise
            raise GeotomoError(
                f"{error} (after {len(account.bad_rows):,} bad rows were left out, the first being "
                f"{account.bad_rows[0]})"
            ) from None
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
    if not isinstance(path, pd.DataFrame):
        if hasattr(path, "events"):
            return _read_catalog(path, format, given | hints), type(path).__name__
        if hasattr(path, "traces") or hasattr(path, "stats"):
            return _waveforms(path, None, given | hints, path), type(path).__name__
    several = isinstance(path, Iterable) and not isinstance(path, str | bytes | pd.DataFrame)
    sources = []
    for at, place in enumerate(path if several else [path], 1):
        if isinstance(place, pd.DataFrame):
            sources.append(frame_source(place, f"DataFrame{at}" if several else "DataFrame"))
        else:
            sources += find_sources(place, encoding, storage_options)
    if not sources:
        raise GeotomoError("there are no files to read")
    files = listing(source.name for source in sources)
    if format.lower() in WAVEFORM_FORMATS if format else holds_waveforms(sources):
        return _waveforms(sources, format and format.lower(), given | hints, files), files
    return _read_files(sources, format, given, hints), files


def _read_files(
    sources: list[Source], format: str | None, given: dict[str, Any], hints: dict[str, Any]
) -> xr.Dataset:
    names = [source.name for source in sources]
    renamings: list[Renaming] = []
    formats = []
    ignored = dict(given)
    datasets, arrivals, measurements = [], [], []
    with progress("reading", len(names)) as advance:
        for position, name in enumerate(names):
            with collector_paused():
                # Each file's text is freed once it is read.
                result = _read_one(sources.pop(0), format, given, hints, renamings)
            formats.append(result.format)
            if isinstance(result.data, xr.Dataset):
                datasets.append(result.data)
                ignored = {key: value for key, value in ignored.items() if key in result.unused}
            elif "phase" not in result.data:
                measurements.append(
                    apply_hints(result.data, name, result.unused, position, len(names))
                )
                ignored = {}
            elif result.unused:
                raise GeotomoError(f"{name} holds arrivals, which have no {listing(result.unused)}")
            elif result.data.empty:
                raise GeotomoError(f"{name} holds no picks")
            else:
                arrivals.append(result.data)
                ignored = {}
            del result
            advance()
    files = listing(names)
    for renaming in renamings:
        renaming.check_used(files)
    caution(f"hints that do not apply, ignored ({listing(ignored)})", len(ignored))

    assumed = None
    if arrivals:
        datasets.insert(0, joined_arrivals(arrivals))
    if measurements:
        picks, assumed = join_measurements(measurements, given)
        datasets.insert(0, picks)
    data = validate(datasets[0]) if len(datasets) == 1 else concat(datasets)
    applied = {key: value for key, value in given.items() if key not in ignored}
    applied |= {key: value if key == "columns" else _shown(value) for key, value in hints.items()}
    format = listing(dict.fromkeys(formats))
    return record(data, "read", files=files, format=format, **applied, assumed=assumed)


def _read_one(
    source: Source,
    format: str | None,
    given: dict[str, Any],
    hints: dict[str, Any],
    renamings: list[Renaming],
) -> _Result:
    """Run a file's reader. `renamings` holds the one `Renaming` that all files share, once made."""
    hints = dict(hints)
    if is_workbook(source.content):
        source.sheet = hints.pop("sheet", None)
    if hints.get("columns") is None:
        hints.pop("columns", None)
    elif not _takes_columns(source, format):
        columns = hints.pop("columns")
        renamings[:] = renamings or [Renaming(columns)]
        source.rename_columns(renamings[0])
    if format is not None:
        name, reader = format, named_reader(format)
    elif source.renaming is not None and source.opening.renamed:
        name, reader = table_reader(source)
    else:
        try:
            name, reader = recognised_reader(source)
        except GeotomoError:
            for renaming in renamings:  # a misspelt heading is the likelier cause
                renaming.check_used(source.name)
            raise
    if source.renaming is not None and name.lower() not in TABLES and source.opening.renamed:
        raise GeotomoError(
            f"the {name} format has fixed columns; to apply columns= to {source.name}, leave out "
            "format="
        )
    known = options_of(reader)
    for key in hints:
        if key == "sheet" and key not in known:
            raise GeotomoError(f"{source.name} is no Excel workbook, so it takes no sheet=")
        if key not in known and not takes_any_option(reader):
            options = dict.fromkeys([*known, *_STANDARD_HINTS])
            raise unknown(f"hint for {source.name} ({name} format):", key, options)
    taken = {key: value for key, value in given.items() if key in known}
    is_frame = source.frame is not None
    data = reader(source, **taken, **hints)
    if isinstance(data, pd.DataFrame):
        data = _with_file(data, source.name)
        if "phase" not in data and source.is_text and name.lower() in BUILT_IN:
            _check_titles(source, [*data.columns, *given])
        if is_frame:
            data["is_frame"] = True
    elif not isinstance(data, xr.Dataset):
        raise GeotomoError(f"the reader {name!r} returned {type(data).__name__}, not a Dataset")
    return _Result(name, data, {key: value for key, value in given.items() if key not in taken})


def _check_titles(source: Source, stated: list[str]) -> None:
    """Warn if a title speaks of another kind of wave than the one that will be assumed."""
    try:
        kinds = kinds_in_titles(source.opening)
    except GeotomoError:  # it is not text
        return
    for key, word in kinds.items():
        if key not in stated and word not in (WAVES[0], VELOCITY_TYPES[0]):
            caution(f"files whose title says {word!r}, which is not used: give {key}=")


def _takes_columns(source: Source, format: str | None) -> bool:
    """Whether the file is a plugin's, which has a hint `columns` of its own."""
    if not plugin_names("reader") or (format or "").lower() in TABLES:
        return False
    try:
        reader: Reader = named_reader(format) if format else recognised_reader(source.opening)[1]
    except GeotomoError:
        return False
    return "columns" in options_of(reader)


def _with_file(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return rows.assign(file=pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [name]))


def _waveforms(given: Any, format: str | None, hints: dict[str, Any], files: Any) -> xr.Dataset:
    from geotomo.io.waveforms.reading import read_waveforms

    shown = {key: _shown(value) for key, value in hints.items()}
    return record(read_waveforms(given, format, hints), "read", files=files, **shown)


def _read_catalog(catalog: Any, format: str | None, hints: dict[str, Any]) -> xr.Dataset:
    name = type(catalog).__name__
    known = ["stations", *options_of(pick_rows)]
    for key in [*hints, *(["format"] if format else [])]:
        if key not in known:
            raise unknown("hint", key, known)
    rows = pick_rows(catalog, **{key: hints[key] for key in hints if key != "stations"})
    if rows.empty:
        raise GeotomoError(f"the {name} holds no picks")
    rows = _with_file(placed(rows, station_table(hints.get("stations"), None)), name)
    shown = {key: _shown(value) for key, value in hints.items()}
    return record(joined_arrivals([rows]), "read", files=catalog, **shown)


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
