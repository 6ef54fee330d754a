"""Dispersion picks and curves in a table whose columns are found by name."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs
from geotomo.io.accounting import caution, note
from geotomo.io.stations.identity import match_stations
from geotomo.io.stations.lists import station_table
from geotomo.io.tables.choosing import (
    SHARED_SPELLINGS,
    choose_columns,
    lacking,
    read_quantity,
    report_rest,
    unit_factor,
)
from geotomo.io.tables.kinds import read_kinds
from geotomo.io.text.headings import Column, spellings
from geotomo.io.text.renaming import IGNORED
from geotomo.io.text.table import Table
from geotomo.schema.curves import UNITS, to_period_and_velocity
from geotomo.schema.registry import END_POINTS, VARIABLES, VELOCITY_TYPES, WAVES

ABSCISSAE = {"period", "frequency", "wavelength"}
ORDINATES = {"velocity", "slowness"}
PLACES = {"source", "receiver", "ray", *END_POINTS}
_OF_PAIRS = ("pair", "source_network", "receiver_network")
TEXT = ("source", "receiver", "wave", "velocity_type", "component", "kind", *_OF_PAIRS)

_PERCENT = ("%", "percent")
_ERROR_WORDS = ("std", "error", "err", "sigma", "uncertainty", "stddev", "sd")
_FURTHER = spellings(
    {
        "source_longitude": "lona longitudea lons long1 sta1lon station1lon evlon",
        "source_latitude": "lata latitudea lats sta1lat station1lat evlat",
        "receiver_longitude": "lonb longitudeb lonr long2 sta2lon station2lon stlon",
        "receiver_latitude": "latb latitudeb latr sta2lat station2lat stlat",
        "source": "stationa staa stn1 name1 eventid src",
        "receiver": "stationb stab stn2 name2 sta rec",
        "period": "periods t",
        "frequency": "freq f",
        "wavelength": "lambda λ",
        "velocity": "v speed velocities",
        "slowness": "slow",
        "slowness_std": "slownesserror",
        "error": "stddev stdev sd errors unc",
        "wave": "wavetype",
        "velocity_type": "veltype",
        "component": "components comp cmp",
        "kind": "type measurement phase",
        "distance": "dist",
        "mode": "modenumber",
        "pair": "stationpair stapair",
        "source_network": "net1 network1",
        "receiver_network": "net2 network2",
        "repeat": "",
    }
)
_PLAIN = spellings(
    {
        **SHARED_SPELLINGS,
        "period": "per",
        "velocity": "vel",
        "velocity_std": "velstd velocityerror velerr",
        **dict.fromkeys(("wave", "velocity_type", "mode", "snr"), ""),
    }
)
_SHORT = {"phase": "c vph vphase cph", "group": "u vg vgr vgroup ugr group"}


def _list_kinds() -> dict[str, tuple[str, str]]:
    """The wave and the velocity type that each heading of velocities states, or ""."""
    kinds = {word: ("", kind) for kind, words in _SHORT.items() for word in words.split()}
    for wave, kind, noun in product(("", *WAVES), ("", *VELOCITY_TYPES), ("velocity", "vel", "")):
        if wave or (kind and noun):
            kinds[wave + kind + noun] = wave, kind
    return kinds


_VELOCITIES = _list_kinds()
_ERRORS = {
    spelled: kind
    for word, kind in {
        **_VELOCITIES,
        "phase": ("", "phase"),
        "v": ("", ""),
        "vel": ("", ""),
    }.items()
    for error in _ERROR_WORDS
    for spelled in (word + error, error + word)
} | {"velocity" + error: ("", "") for error in _ERROR_WORDS}
_FURTHER |= dict.fromkeys(_VELOCITIES, "velocity") | dict.fromkeys(_ERRORS, "velocity_std")
_FURTHER = {word: name for word, name in _FURTHER.items() if word not in _PLAIN}
NAMES = _PLAIN | _FURTHER


def read_dispersion(table: Table, stations: Any) -> pd.DataFrame:
    """One row for each measurement, with its `line`."""
    found = [_as_velocity(table, column) for column in table.columns]
    sets = _velocity_sets(table, found)
    others = [column for column in found if not (sets and column.name.startswith("velocity"))]
    others += [column for column in found if sets and column.name == "velocity_type"]
    columns = choose_columns(table, others, _FURTHER)
    if "time" in columns:
        columns.setdefault("travel_time", columns.pop("time")._replace(name="travel_time"))
    if "error" in columns and len(sets) > 1:
        raise table.fault("call the error column phase_velocity_std, love_velocity_std or the like")
    columns |= sets[0] if sets else {}
    names = _read_names(table, columns)
    _check_complete(table, columns, found, is_pairs=len(names) == 2)
    _assign_error(table, columns)
    for group in (("period", "frequency", "wavelength"), ("velocity", "slowness")):
        for spare in [name for name in group if name in columns][1:]:
            del columns[spare]

    table.drop_summaries()
    rows = read_kinds(table, columns)
    rows = rows.assign(line=table.lines, **names)
    for name, column in columns.items():
        if name in ("major_arc", "synthetic"):
            rows[name] = table.truths(column)
        elif name.endswith("_std") and column.units in _PERCENT:
            continue
        elif name not in (*TEXT, "distance", "repeat"):
            rows[name] = read_quantity(table, column, UNITS.get(name) or VARIABLES[name].units)
    for name, column in columns.items():
        if name.endswith("_std") and column.units in _PERCENT and name[:-4] in rows:
            rows[name] = rows[name[:-4]] * table.numbers(column) / 100
    if END_POINTS[0] not in rows and "source" in rows and "receiver" in rows:
        _place_stations(table, rows, stations)
    elif stations is not None:
        raise GeotomoError(
            f"{table.source.name} is neither a table of arrivals nor one of station pairs without "
            "positions, so it takes no stations="
        )
    if "distance" in columns and END_POINTS[0] in rows:
        _check_distances(table, rows, columns["distance"])
    elif "distance" in columns:
        del columns["distance"]
    if "ray" in rows and not ((rows["ray"] % 1 == 0) & (rows["ray"].abs() < 2**53)).all():
        del rows["ray"], columns["ray"]
    if "velocity" in rows and "travel_time" in rows:
        note("velocities replaced by distance over travel time", rows["travel_time"].count())
    for name in rows.columns.intersection(["frequency", "wavelength", "slowness"]):
        values = rows[name].to_numpy()
        table.reject(np.isnan(values) & (name in ABSCISSAE), f"{name} is missing")
        table.reject(
            (values <= 0) | np.isinf(values), f"{name} is {{:g}}, but must be positive", values
        )
    parts = [_with_velocities(table, rows, one, len(sets)) for one in sets] or [rows]
    used = [*columns.values(), *(column for one in sets for column in one.values())]
    report_rest(table, used, has_errors=any(column.name.endswith("_std") for column in used))
    rows = pd.concat([part[table.kept] for part in parts], ignore_index=True)
    if END_POINTS[0] not in rows:
        _check_one_curve(table, rows, used)
    _report_repeats(table, rows, used)
    if "wavelength" in rows and not columns["wavelength"].units:
        _guess_metres(rows, columns.get("velocity") or columns["slowness"])
    elif "wavelength" in rows and "velocity" in rows and _is_in_metres(rows, columns["velocity"]):
        rows[rows.columns.intersection(["velocity", "velocity_std"])] /= 1000
        note("tables whose velocities are taken as m/s")
    return to_period_and_velocity(rows, lambda at: table.source.place(rows["line"].iloc[at]))


def _as_velocity(table: Table, column: Column) -> Column:
    """Beside `group`, a column `phase` holds velocities too."""
    if column.word == "phase" and any(other.word == "group" for other in table.columns):
        return column._replace(name="velocity", word="phasevelocity")
    return column


def _velocity_sets(table: Table, found: list[Column]) -> list[dict[str, Column]]:
    """A column of velocities, with that of its errors, for each kind that has its own."""
    by_kind: dict[tuple[str, str], list[Column]] = {}
    for column in found:
        if column.name == "velocity":
            by_kind.setdefault(_VELOCITIES.get(column.word, ("", "")), []).append(column)
    plain = by_kind.get(("", ""), [])
    if plain and len(by_kind) > 1:
        # A heading that states nothing cannot stand beside one that does.
        everything = [column for own in by_kind.values() for column in own]
        stated = [column for column in everything if "vel" in column.word]
        if len(stated) > 1:
            choose_columns(table, stated, {})
        best = choose_columns(table, stated or everything, _FURTHER)["velocity"]
        by_kind = {_VELOCITIES.get(best.word, ("", "")): [best]}
    sets = []
    for kind, own in by_kind.items():
        errors = [
            column
            for column in found
            if column.name == "velocity_std"
            and _ERRORS.get(column.word, ("", ""))
            in ([kind] if len(by_kind) > 1 else [kind, ("", "")])
        ]
        sets.append(choose_columns(table, own + errors, _FURTHER))
    return sets


def _read_names(table: Table, columns: dict[str, Column]) -> dict[str, pd.Series]:
    """The names at the paths' ends. Columns of names that are not needed leave `columns`."""
    names = {
        name: pd.Series(np.asarray(table.words(columns[name]), dtype=object), dtype=object)
        for name in ("source", "receiver", *_OF_PAIRS)
        if name in columns
    }
    has_positions = any(name in columns for name in END_POINTS)
    pairs = names.pop("pair", None)
    if pairs is not None and not names and not has_positions and pairs.nunique() > 1:
        ends = pairs.str.extract(r"^([^-_ ]+)[-_ ]+([^-_ ]+)$")
        table.reject(ends[0].isna(), lambda at: f"the pair {pairs[at]!r} is not written as AAA_BBB")
        names = {"source": ends[0], "receiver": ends[1]}
    else:
        columns.pop("pair", None)
    for end in ("source", "receiver"):
        network = names.pop(f"{end}_network", None)
        if network is not None and end in names:
            names[end] = (network + "." + names[end]).fillna(names[end])
    if len(names) == 1 and not has_positions:
        ((end, site),) = names.items()
        if site.nunique() <= 1:  # the curve of one site
            del columns[end]
            return {}
    return names


def _check_complete(
    table: Table, columns: dict[str, Column], found: list[Column], is_pairs: bool
) -> None:
    is_pairs = is_pairs and not any(name in columns for name in END_POINTS)
    is_curve = not is_pairs and not PLACES & columns.keys() and ABSCISSAE & columns.keys()
    missing = [] if is_pairs or is_curve else [name for name in END_POINTS if name not in columns]
    if not ORDINATES & columns.keys() and (is_curve or "travel_time" not in columns):
        missing.append("velocity" if is_curve else "velocity or travel_time")
    if missing and not PLACES & columns.keys() and ORDINATES & columns.keys():
        missing = ["period (of a curve)", *missing]
    if missing:
        raise lacking(table, missing, found)
    if is_curve:
        for name in ("travel_time", "travel_time_std"):
            columns.pop(name, None)


def _assign_error(table: Table, columns: dict[str, Column]) -> None:
    """A plain `error` is that of the one measured column, whose units errors have by default."""
    measured = [name for name in ("velocity", "slowness", "travel_time") if name in columns]
    if "error" in columns:
        if "travel_time" in measured and len(measured) > 1:
            raise table.fault(
                "call the error column velocity_std or travel_time_std, as in "
                f"columns={{{table.heading(columns['error'])!r}: 'velocity_std'}}"
            )
        error = columns.pop("error")
        name = f"{measured[0]}_std"
        columns.setdefault(name, error._replace(name=name))
    for name in measured:
        if f"{name}_std" in columns and not columns[f"{name}_std"].units:
            columns[f"{name}_std"] = columns[f"{name}_std"]._replace(units=columns[name].units)


def _with_velocities(
    table: Table, rows: pd.DataFrame, columns: dict[str, Column], count: int
) -> pd.DataFrame:
    """The rows with one of `count` columns of velocities, and the kind that its heading states."""
    rows = rows.copy(deep=False)
    velocity = columns["velocity"]
    if count > 1:
        rows["velocity"] = read_quantity(table, velocity, "km/s")
        rows["velocity_std"] = np.nan
        if error := columns.get("velocity_std"):
            error = error._replace(units=error.units or velocity.units)
            rows["velocity_std"] = read_quantity(table, error, "km/s")
    # Alone, c is used for any velocity.
    stated = _VELOCITIES.get(velocity.word) if count > 1 or velocity.word != "c" else None
    for name, word in zip(("wave", "velocity_type"), stated or (), strict=False):
        if word:
            rows[name] = rows[name].fillna(word) if name in rows and count == 1 else word
    return rows


def _place_stations(table: Table, rows: pd.DataFrame, stations: Any) -> None:
    listed = station_table(stations, table.source, ["station*"], heights=False)
    names = pd.concat([rows["source"], rows["receiver"]], ignore_index=True)
    matches = match_stations(names.fillna("").to_frame("receiver"), listed, what="ends of paths")
    for end, found in zip(("source", "receiver"), np.split(matches, 2), strict=True):
        table.reject(rows[end].isna(), f"the {end} is missing")
        table.reject(found < 0, "the station list has no one position for {!r}", rows[end])
        for axis in ("longitude", "latitude"):
            rows[f"{end}_{axis}"] = listed[f"receiver_{axis}"].to_numpy(float)[found.clip(0)]


def _check_distances(table: Table, rows: pd.DataFrame, column: Column) -> None:
    """A stated distance is not used, but shows whether the positions were read rightly."""
    stated = table.loose_numbers(column)
    a, b, c, d = (rows[name].to_numpy(float) for name in END_POINTS)
    major = rows["major_arc"].to_numpy() if "major_arc" in rows else np.zeros(len(rows), bool)
    with np.errstate(invalid="ignore"):
        length = Arcs(a, b, c, d, major).length
    degree = np.radians(EARTH_RADIUS)
    factors = [1, 1e-3, degree]
    if column.units:
        name = f"distance in {table.source.name}"
        is_angle = column.units.startswith(("deg", "°"))
        factors = [degree if is_angle else unit_factor(column.units, "km", name)]
    # The ellipsoid accounts for 0.6%, and rounding for the last decimal.
    count = min(
        (table.kept & (np.abs(stated * factor - length) > 0.02 * length + 0.05 * factor)).sum()
        for factor in factors
    )
    caution(
        f"rows whose {table.heading(column)!r} is over 2% from the distance between their end "
        "points, which is used: are latitude and longitude swapped?",
        count,
    )


def _check_one_curve(table: Table, rows: pd.DataFrame, used: list[Column]) -> None:
    """Periods that start again and again belong to several paths or sites, not to one curve."""
    unused = [heading for heading in table.unused(used) if IGNORED not in heading]
    kinds = [rows[key] for key in ("wave", "velocity_type", "mode") if key in rows]
    axis = rows[next(name for name in ABSCISSAE if name in rows)]
    steps = axis.groupby(kinds, dropna=False).diff() if kinds else axis.diff()
    restarts = min((steps < 0).sum(), (steps > 0).sum())
    if unused and restarts and len(rows) >= 4 * (restarts + 1):
        raise table.fault(
            f"the periods start again {restarts:,} times, as if {listing(unused)} told several "
            "curves apart. Name their stations, wave or mode in columns=; or, to join them in one "
            f"curve, give columns={dict.fromkeys(unused)}"
        )


def _report_repeats(table: Table, rows: pd.DataFrame, used: list[Column]) -> None:
    """Rows that nothing tells apart may differ in a column that was not understood."""
    if unused := [heading for heading in table.unused(used) if IGNORED not in heading]:
        keys = [*END_POINTS, *ABSCISSAE, "ray", "wave", "velocity_type", "mode", "major_arc"]
        caution(
            "measurements that repeat a path and period, all kept: if one of the columns "
            f"{listing(unused)} tells them apart, name it wave, velocity_type or mode in columns=",
            rows.duplicated([key for key in keys if key in rows]).sum(),
        )


def _is_in_metres(rows: pd.DataFrame, column: Column) -> bool:
    if column.units:
        return False
    values = rows[column.name].dropna()
    middle = values.median() if values.size else 1
    return bool(middle > 20 if column.name == "velocity" else middle < 1 / 20)


def _guess_metres(rows: pd.DataFrame, column: Column) -> None:
    """A wavelength without units has the length of the velocity's."""
    if column.units in ("m/s", "s/m", "m s-1", "m/sec"):
        rows["wavelength"] /= 1000
    if column.units in ("m/s", "s/m", "m s-1", "m/sec") or _is_in_metres(rows, column):
        note("tables whose wavelengths are taken as m")
