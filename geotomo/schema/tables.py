"""Side tables: the non-index coordinates that ride along with a dataset's fields."""

from collections.abc import Hashable
from math import prod

import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, unknown
from geotomo.limits import check_memory
from geotomo.schema.azimuthal import FAST_AZIMUTHS, turn_between
from geotomo.schema.catalogue import events, stations
from geotomo.schema.differences import is_difference, marked
from geotomo.schema.differential_times import flat_table
from geotomo.schema.kinds import find_kind, kind_of
from geotomo.schema.provenance import inherited_from_all, record
from geotomo.schema.registry import GRID_DIMS, KERNEL_CONTEXT, RAY_VARIABLES, VARIABLES, PickStatus
from geotomo.schema.validation import standardise, validate


def fields(data: xr.Dataset) -> xr.Dataset:
    """The dataset without its side tables (kernel, residuals, trade-off curve, summary).

    Use it before `xr.merge`, and before Dataset methods that would multiply the tables in.
    """
    kind = find_kind(data)
    main = {*(kind.dims if kind else ())}.union(*(field.dims for field in data.data_vars.values()))
    if kind and kind.name == "grid":
        main |= {"latitude", "longitude"}
    if kind and kind.name == "differential times":
        main |= {"event", "station"}
    side = [
        name
        for name, coordinate in data.coords.items()
        if (_table_of(str(name)) and (name, kind and kind.name) != ("pick_status", "arrivals"))
        or not {*coordinate.dims} <= main
    ]
    if "kernel_index" in data.variables:
        side += KERNEL_CONTEXT
    # Which of a result's tables were dropped by arithmetic is evidence of a difference.
    kept = (marked(data) if is_difference(data) else data).drop_vars(side, errors="ignore")
    return kept[[*kept.data_vars, *kept.coords]]  # dimensions in the order of the fields' own


def to_dataframe(data: xr.Dataset) -> pd.DataFrame:
    """The fields alone as a DataFrame: a row for each cell, or for each pick.

    `Dataset.to_dataframe` gives a row for every combination of cell, ray and trial instead.
    `table` gives the side tables.

    Examples
    --------
    >>> import geotomo as gt
    >>> gt.model_1d(depth=[0, 30], vp=[5.8, 6.6]).tomo.to_dataframe()["vp"].to_dict()
    {0.0: 5.8, 30.0: 6.6}
    """
    if "differential_time" in data:
        return flat_table(validate(data))
    own = fields(standardise(data))
    check_memory(
        f"a table of {prod(own.sizes.values()):,} rows",
        8 * prod(own.sizes.values()) * len(own.variables),
        "select a part of the dataset first",
    )
    frame = (own if own.dims else own.expand_dims("row")).to_dataframe()
    return frame[[*own.data_vars, *(name for name in frame if name not in own.data_vars)]]


def tree(data: xr.Dataset) -> xr.DataTree:
    """The dataset as a DataTree, with its fields at the root and a child for each side table.

    A table's columns are its child's data variables. Lazy values stay lazy.

    Examples
    --------
    >>> import geotomo as gt
    >>> model = gt.catalog.open("demo-picks").tomo.invert(spacing=1)
    >>> model.tomo.tree()["residual"]["residual"].dims
    ('ray', 'period')
    """
    data = standardise(data)
    root = fields(data)
    members: dict[str, list[Hashable]] = {}
    for name, variable in data.coords.variables.items():
        if name not in root.coords and variable.dims != (name,):
            members.setdefault(_child_of(str(name), variable), []).append(name)
    children = {}
    for child, names in members.items():
        columns = {name: data.variables[name] for name in names}
        dims = dict.fromkeys(dim for column in columns.values() for dim in column.dims)
        labels = {dim: data.variables[dim] for dim in dims if dim in data.coords}
        # A child cannot share its name with a variable of the root.
        children[f"{child}_table" if child in root.variables else child] = xr.Dataset(
            columns, labels
        )
    return xr.DataTree.from_dict({"/": root, **children})


def _child_of(name: str, variable: xr.Variable) -> str:
    if name in KERNEL_CONTEXT or name in ("depth", *GRID_DIMS):
        return "kernel"
    return _table_of(name) or (
        "rays" if "ray" in variable.dims else "_".join(map(str, variable.dims))
    )


def difference(model: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """One model less another on the same grid, in the units of each field that both have.

    Unlike `model - other`, standard errors add in quadrature, as for independent models, and a
    ray count is the lesser of the two. Fast azimuths differ by the smallest turn between them. It
    can be plotted and saved, and is refused as a model.

    Examples
    --------
    >>> import geotomo as gt
    >>> fast, slow = (gt.model_1d(depth=[0, 30], vp=vp) for vp in (6.5, 6.0))
    >>> fast.tomo.difference(slow)["vp"].values
    array([0.5, 0.5])
    """
    kinds = ("map", "volume", "1-D model")
    first = fields(validate(model, kinds))
    second = fields(validate(other, kind_of(first)))
    try:
        first, second = xr.align(first, second, join="exact")
    except ValueError:
        raise GeotomoError(
            "the two models differ in their grid, depths or periods; select or interpolate one "
            "first, as with other.interp_like(model)"
        ) from None
    if "thickness" in first and not first["thickness"].equals(second["thickness"]):
        raise GeotomoError("the two models differ in their layers, so they cannot be subtracted")
    # A mask cannot be subtracted.
    masks = [name for one in (first, second) for name in one if one[name].dtype == bool]
    first, second = (one.drop_vars(masks, errors="ignore") for one in (first, second))
    result = marked(first - second)
    for name in map(str, list(result.data_vars)):
        a, b = first[name].variable, second[name].variable
        if name.endswith("_std"):
            result[name] = ((a**2 + b**2) ** 0.5).transpose(*result[name].dims)
            result[name].attrs = dict(a.attrs)
        elif name in FAST_AZIMUTHS:
            turn = turn_between(a, b, FAST_AZIMUTHS[name]).transpose(*result[name].dims)
            result[name] = result[name].copy(data=turn.data)
        elif name.endswith("ray_count") or name == "thickness":
            result[name] = a.where(a < b, b).transpose(*result[name].dims)
            result[name].attrs = dict(a.attrs)
    result = result.drop_attrs(deep=False).assign_attrs(inherited_from_all([model, other]))
    return record(result, "difference")


def table(data: xr.Dataset, name: str) -> pd.DataFrame:
    """One side table as a DataFrame, without the rows that are only padding.

    Parameters
    ----------
    name
        "summary", "residual", "tradeoff", "kernel", "rays", "hypocentres", "stations",
        "sites", "iterations", "nodes" or "reference"; or the name of any other
        coordinate, which gives it with those that share its dimensions.
    """
    if name in ("events", "hypocentres", "stations"):
        return stations(data) if name == "stations" else events(data)
    data = standardise(data)
    members = _members(data, name)
    dims = list(dict.fromkeys(dim for member in members for dim in data[member].dims))
    # A selected period is still worth a column.
    scalar_period = "period" in data.coords and data["period"].ndim == 0 and name != "rays"
    chosen = xr.Dataset(
        {member: data[member].variable for member in members},
        {dim: data[dim].variable for dim in dims if dim in data.coords},
    )
    if scalar_period:
        chosen = chosen.expand_dims(period=[data["period"].item()])
    frame = chosen.to_dataframe() if chosen.dims else chosen.expand_dims("row").to_dataframe()
    if name == "kernel":
        frame = frame[frame["kernel_weight"] != 0][["kernel_index", "kernel_weight"]]
    if name == "tradeoff":
        frame = frame.dropna(how="all").rename(columns=lambda text: text.removeprefix("tradeoff_"))
    if "site_longitude" in frame:
        frame = frame.dropna(subset="site_longitude")
    if "pick_status" in frame:
        frame = frame[frame["pick_status"].fillna(PickStatus.MISSING) != PickStatus.MISSING]
        words = {status.value: status.name.lower() for status in PickStatus}
        frame = frame.assign(pick_status=frame["pick_status"].map(words))
    return frame


def _members(data: xr.Dataset, name: str) -> list[str]:
    side = [str(member) for member in data.coords if member not in data.dims]
    tables = {member: _table_of(member) for member in side}
    tables |= {member: "rays" for member in RAY_VARIABLES if member in side}
    members = [member for member in side if tables[member] == name]
    if name == "residual" and members:
        labels = ("source", "second_source", "receiver", "phase", "is_correlation", "distance")
        members = [member for member in labels if member in side] + members
    if not members and name in side:
        members = [member for member in side if data[member].dims == data[name].dims]
    if not members:
        raise unknown("table", name, sorted({known for known in tables.values() if known}))
    order = {member: rank for rank, member in enumerate(VARIABLES)}
    return sorted(members, key=lambda member: order.get(member, len(order)))


def _table_of(name: str) -> str | None:
    return VARIABLES[name].table if name in VARIABLES else None
