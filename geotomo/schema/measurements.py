"""From a table with one row a measurement to a dataset with one row a ray."""

from collections.abc import Callable
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn
from geotomo.geometry.sphere import Arcs, wrap
from geotomo.limits import check_memory
from geotomo.schema.registry import CURVE_DIMS, END_POINTS, VARIABLES, VELOCITY_TYPES, WAVES
from geotomo.schema.validation import labelled, out_of_range, validate

Locator = Callable[[int], str]
"""Words for where a row of the table came from, such as "picks.txt, line 7"."""

_FIELDS = ("velocity", "velocity_std", "snr", "weight")
_MOST_MODES = 10_000


def row_number(row: int) -> str:
    return f"row {row}"


def picks_from_rows(rows: pd.DataFrame, locate: Locator = row_number) -> xr.Dataset:
    """Dispersion picks from columns named as in the registry; a curve if there are no positions.

    Rays are numbered in order of first appearance, unless a `ray` column labels them. A curve that
    repeats a period gains the dimension `repeat`.
    """
    if rows.empty:
        raise GeotomoError("there are no measurements")
    rows = _with_kinds(rows.reset_index(drop=True), locate)
    check_rows(rows, ["period"], locate, required=True)
    if "mode" in rows:
        for row in np.flatnonzero(~rows["mode"].fillna(0).isin(range(_MOST_MODES))):
            raise GeotomoError(
                f"{locate(int(row))}: mode is {rows['mode'][row]:g}; the fundamental is 0"
            )
    has_rays = END_POINTS[0] in rows
    if has_rays:
        check_rows(rows, list(END_POINTS), locate, required=True)
        rows = _with_velocities(rows, locate)
    check_rows(rows, [name for name in _FIELDS if name in rows], locate)

    coordinates, indexers = _axes(rows)
    if has_rays:
        number = _ray_numbers(rows, locate)
        first = np.unique(number, return_index=True)[1]
        coordinates |= ray_coordinates(rows.iloc[first], lambda row: locate(first[row]))
        indexers = {"ray": number, **indexers}
        _refuse_repeats(pd.DataFrame(indexers), locate)
    elif (repeat := pd.DataFrame(indexers).groupby(list(indexers)).cumcount()).any():
        indexers["repeat"] = repeat.to_numpy()
    shape = [int(places.max()) + 1 for places in indexers.values()]
    check_memory(
        f"{locate(0)} onwards: {shape[0]:,} rays at {rows['period'].nunique():,} periods",
        8 * len(_FIELDS) * prod(shape),
        "every ray has room for every period, so round the periods to a common set",
    )
    variables = {}
    for name in _FIELDS:
        if name == "velocity" or (name in rows and rows[name].notna().any()):
            values = np.full(shape, np.nan)
            values[tuple(indexers.values())] = rows[name].where(rows["velocity"].notna())
            variables[name] = labelled(name, values, list(indexers))
    data = xr.Dataset(variables, coordinates)
    return validate(data.transpose(..., *(["ray"] if has_rays else []), "period"))


def ray_coordinates(rows: pd.DataFrame, locate: Locator = row_number) -> dict[str, xr.Variable]:
    """The coordinates of one ray a row."""
    check_rows(rows, list(END_POINTS), locate, required=True)
    arcs = _arcs(rows)
    if arcs.undefined.any():
        raise GeotomoError(
            f"{locate(int(np.argmax(arcs.undefined)))}: no single great circle joins end points "
            "that are antipodal, or the same point by the major arc"
        )
    values = {"ray": rows["ray"] if "ray" in rows else np.arange(len(rows))}
    for end in ("source", "receiver"):
        position = getattr(arcs, f"{end}_longitude"), getattr(arcs, f"{end}_latitude")
        values[end] = station_names(rows.get(end), *position)
    values |= {name: getattr(arcs, name) for name in END_POINTS}
    values |= {"distance": arcs.length, "major_arc": arcs.major}
    return {name: labelled(name, np.array(column)) for name, column in values.items()}


def _arcs(rows: pd.DataFrame) -> Arcs:
    a, b, c, d = (rows[name].to_numpy(float) for name in END_POINTS)
    major = rows["major_arc"].eq(True) if "major_arc" in rows else np.zeros(len(rows))
    return Arcs(_wrapped(a), b, _wrapped(c), d, np.asarray(major, dtype=bool))


def _wrapped(longitude: np.ndarray) -> np.ndarray:
    # Rounding makes 201.992 and -158.008 the very same station.
    wrapped = wrap(longitude)
    return np.where(wrapped == longitude, longitude, np.round(wrapped, 11))


def station_names(
    given: pd.Series | None, longitude: np.ndarray, latitude: np.ndarray
) -> np.ndarray:
    """Names where given; otherwise the position, which is the same in every file."""
    names = np.full(len(longitude), "", dtype=object)
    if given is not None:
        codes, distinct = pd.factorize(given)
        names = np.array([*map(str, distinct.tolist()), ""], dtype=object)[codes]
    unnamed = names == ""
    codes, places = pd.factorize(longitude[unnamed] + 1j * latitude[unnamed], use_na_sentinel=False)
    names[unnamed] = np.array(
        [
            f"{_trim(place.imag)}{'NS'[int(place.imag < 0)]}_"
            f"{_trim(place.real)}{'EW'[int(place.real < 0)]}"
            for place in places.tolist()
        ],
        dtype=object,
    )[codes]
    return names


def _trim(degrees: float) -> str:
    return f"{abs(degrees):.7f}".rstrip("0").rstrip(".")


def check_rows(
    rows: pd.DataFrame, names: list[str], locate: Locator, required: bool = False
) -> None:
    for name in names:
        values = rows[name].to_numpy(float)
        if required and np.isnan(values).any():
            raise GeotomoError(f"{locate(int(np.argmax(np.isnan(values))))}: {name} is missing")
        wrong = VARIABLES[name].outside(values)
        if wrong.any():
            row = int(np.argmax(wrong))
            raise GeotomoError(f"{locate(row)}: {out_of_range(name, values[row])}")


def _with_kinds(rows: pd.DataFrame, locate: Locator) -> pd.DataFrame:
    for name, known in (("wave", WAVES), ("velocity_type", VELOCITY_TYPES)):
        given = rows[name].fillna(known[0]) if name in rows else pd.Series(known[0], rows.index)
        words = {}
        for word in given.unique():
            try:
                words[word] = choice(name, word, known)
            except GeotomoError as error:
                raise GeotomoError(f"{locate(int(np.argmax(given == word)))}: {error}") from None
        rows[name] = given.map(words)
    return rows


def _with_velocities(rows: pd.DataFrame, locate: Locator) -> pd.DataFrame:
    """Turn times into velocities over the spherical distance, so that the times are kept."""
    if "travel_time" not in rows and "travel_time_std" not in rows:
        return rows
    nothing = pd.Series(np.nan, rows.index)
    time, distance = rows.get("travel_time", nothing), _arcs(rows).length
    no_length = (distance == 0) & time.notna()
    if no_length.any():
        warn(
            f"{no_length.sum():,} times along paths of no length have no velocity and are "
            f"marked missing; the first is at {locate(int(np.argmax(no_length)))}"
        )
    time = time.mask(no_length)
    wrong = (time <= 0) | VARIABLES["velocity"].outside(distance / time)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise GeotomoError(
            f"{locate(row)}: a travel time of {time[row]:g} s over {distance[row]:.4g} km is not "
            "a surface wave's; check the time and the positions"
        )
    velocity = (distance / time).fillna(rows.get("velocity", nothing))
    error = rows.get("travel_time_std", nothing) * velocity**2 / distance
    return rows.assign(
        velocity=velocity, velocity_std=error.fillna(rows.get("velocity_std", nothing))
    )


def _axes(rows: pd.DataFrame) -> tuple[dict[str, xr.Variable], dict[str, np.ndarray]]:
    """The coordinates other than rays, and each row's position along those that are dimensions."""
    coordinates, indexers = {}, {}
    for name in (name for name in CURVE_DIMS if name in rows):
        column = rows[name].fillna(0) if name == "mode" else rows[name]
        present = set(column.unique())
        labels = [label for label in VARIABLES[name].choices if label in present] or sorted(present)
        if len(labels) > 1 or name == "period":
            coordinates[name] = labelled(name, labels)
            indexers[name] = pd.Index(labels).get_indexer(column)
        elif name != "mode" or labels[0] != 0:
            coordinates[name] = labelled(name, labels[0])
    return coordinates, indexers


def _ray_numbers(rows: pd.DataFrame, locate: Locator) -> np.ndarray:
    def groups(frame: pd.DataFrame, keys: list[str]) -> pd.core.groupby.DataFrameGroupBy:
        return frame.groupby([key for key in keys if key in frame], sort=False, dropna=False)

    pair = groups(rows, [*END_POINTS, "source", "receiver", "major_arc"]).ngroup()
    rows = rows.assign(pair=pair)
    if "ray" in rows:
        labelled_rays = groups(rows, ["ray"])
        clash = (labelled_rays["pair"].transform("first") != pair).to_numpy()
        if clash.any():
            raise GeotomoError(f"{locate(int(np.argmax(clash)))}: another ray has the same label")
        return labelled_rays.ngroup().to_numpy()
    rows["repeat"] = groups(rows, ["pair", *CURVE_DIMS]).cumcount()
    return groups(rows, ["pair", "repeat"]).ngroup().to_numpy()


def _refuse_repeats(places: pd.DataFrame, locate: Locator) -> None:
    repeated = places.duplicated().to_numpy()
    if repeated.any():
        raise GeotomoError(f"{locate(int(np.argmax(repeated)))}: this ray repeats a period")
