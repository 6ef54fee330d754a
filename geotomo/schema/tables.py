"""Side tables: the non-index coordinates that ride along with a dataset's fields."""

import pandas as pd
import xarray as xr

from geotomo.errors import unknown
from geotomo.schema.catalogue import events, stations
from geotomo.schema.kinds import find_kind
from geotomo.schema.registry import KERNEL_CONTEXT, RAY_VARIABLES, VARIABLES, PickStatus
from geotomo.schema.validation import standardise


def fields(data: xr.Dataset) -> xr.Dataset:
    """The dataset without its side tables (kernel, residuals, trade-off curve, summary).

    Use it before `to_dataframe`, which would multiply the tables in, and before `xr.merge`.
    """
    kind = find_kind(data)
    main = {*(kind.dims if kind else ())}.union(*(field.dims for field in data.data_vars.values()))
    if kind and kind.name == "grid":
        main |= {"latitude", "longitude"}
    side = [
        name
        for name, coordinate in data.coords.items()
        if (_table_of(str(name)) and (name, kind and kind.name) != ("pick_status", "arrivals"))
        or not {*coordinate.dims} <= main
    ]
    if "kernel_index" in data.variables:
        side += KERNEL_CONTEXT
    return data.drop_vars(side, errors="ignore")


def table(data: xr.Dataset, name: str) -> pd.DataFrame:
    """One side table as a DataFrame, without the rows that are only padding.

    Parameters
    ----------
    name
        "summary", "residual", "tradeoff", "kernel", "rays", "hypocentres", "stations",
        "iterations", "nodes" or "reference"; or the name of any other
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
    if "pick_status" in frame:
        frame = frame[frame["pick_status"] != PickStatus.MISSING]
        words = {status.value: status.name.lower() for status in PickStatus}
        frame = frame.assign(pick_status=frame["pick_status"].map(words))
    return frame


def _members(data: xr.Dataset, name: str) -> list[str]:
    side = [str(member) for member in data.coords if member not in data.dims]
    tables = {member: _table_of(member) for member in side}
    tables |= {member: "rays" for member in RAY_VARIABLES if member in side}
    members = [member for member in side if tables[member] == name]
    if name == "residual" and members:
        members = [
            member for member in ("source", "receiver", "phase", "distance") if member in side
        ] + members
    if not members and name in side:
        members = [member for member in side if data[member].dims == data[name].dims]
    if not members:
        raise unknown("table", name, sorted({known for known in tables.values() if known}))
    order = {member: rank for rank, member in enumerate(VARIABLES)}
    return sorted(members, key=lambda member: order.get(member, len(order)))


def _table_of(name: str) -> str | None:
    return VARIABLES[name].table if name in VARIABLES else None
