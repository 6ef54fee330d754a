"""The kinds of dataset, recognised by their variables."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.schema.registry import (
    END_POINTS,
    GRID_DIMS,
    PLUGIN_ATTRIBUTE,
    VARIABLES,
    load_plugins_of,
)


@dataclass(frozen=True)
class Kind:
    """A dataset is of this kind when it has one of `fields` along `dims`, and all of `needs`.

    For a kind of data, the field is what was observed, and the first of `dims` counts the
    observations. With `kernel`, `invert` gives its rays a great-circle kernel on a grid.

    Examples
    --------
    >>> Kind("t* picks", dims=("ray",), fields=("t_star",), kernel=True).name
    't* picks'
    """

    name: str
    dims: tuple[str, ...]
    fields: tuple[str, ...]
    needs: tuple[str, ...] = ()
    kernel: bool = False

    def field_of(self, data: xr.Dataset) -> str:
        """The first of `fields` that a dataset has, or the first of all."""
        return next((name for name in self.fields if name in data.variables), self.fields[0])

    def matches(self, data: xr.Dataset) -> bool:
        """Whether a dataset has one of `fields` along `dims`."""
        along = {*self.dims} - {"period"}  # selecting one period leaves a scalar
        # Rays that no field lies along are a result's side table, as in a slice of a volume.
        fields = data.data_vars.values()
        if "ray" in along and fields and not any("ray" in field.dims for field in fields):
            return False
        return any(name in data.variables and along <= {*data[name].dims} for name in self.fields)


_ELASTIC = ("vp", "vs", "dvp", "dvs", "vp_vs")

# The first match counts, so kinds come before those they contain.
KINDS = (
    Kind("volume", ("depth", *GRID_DIMS), _ELASTIC, ("depth", *GRID_DIMS)),
    Kind("map", ("period", *GRID_DIMS), ("velocity",), GRID_DIMS),
    Kind("ray paths", ("ray", "point"), ("path_longitude",), ("path_latitude", *END_POINTS)),
    Kind("dispersion picks", ("ray", "period"), ("velocity",), ("period", *END_POINTS), True),
    Kind(
        "arrivals",
        ("ray",),
        ("travel_time",),
        ("phase", "source", "receiver", "source_depth", "receiver_depth", *END_POINTS),
    ),
    Kind(
        "differential times",
        ("ray",),
        ("differential_time",),
        ("phase", "source", "second_source", "receiver", "is_correlation", "event", "station"),
    ),
    Kind("waveforms", ("ray", "lag"), ("cross_correlation",), ("lag", *END_POINTS)),
    Kind("waveforms", ("trace", "time"), ("waveform",)),
    Kind("1-D model", ("depth",), ("vp", "vs"), ("depth",)),
    Kind("1-D model", ("layer",), ("vp", "vs"), ("thickness",)),
    Kind("sensitivity", ("period", "layer"), ("vs_sensitivity",), ("period", "thickness")),
    Kind("dispersion curve", ("period",), ("velocity", "ellipticity"), ("period",)),
    Kind("rays", ("ray",), END_POINTS, END_POINTS),
    Kind("grid", (), GRID_DIMS, GRID_DIMS),
)
# What a plugin's kinds are made of. They are tried after the core's others, and before these.
BARE_KINDS = ("rays", "grid")
PLUGIN_KINDS: dict[str, Kind] = {}


def all_kinds() -> list[Kind]:
    """The core's kinds and the plugins', in the order in which they are tried."""
    return sorted([*KINDS, *PLUGIN_KINDS.values()], key=lambda kind: kind.name in BARE_KINDS)


def kind_names() -> list[str]:
    """The name of each kind, once."""
    return list(dict.fromkeys(kind.name for kind in all_kinds()))


def find_kind(data: xr.Dataset) -> Kind | None:
    """The kind of a dataset, if it has one."""
    if not isinstance(data, xr.Dataset):
        hint = "; read a file with gt.read first" * isinstance(data, str | os.PathLike)
        raise GeotomoError(f"expected an xarray Dataset, not {type(data).__name__}{hint}")
    load_plugins_of(data)
    return next((kind for kind in all_kinds() if kind.matches(data)), None)


def accepted_kind(data: xr.Dataset, accepted: Sequence[str]) -> Kind:
    """The kind as which a dataset is taken, which must be one of those accepted, if any are.

    Arrivals that also hold a plugin's field are of both kinds, and a plugin's data along rays
    are rays too.
    """
    found = recognise(data)
    if not accepted or found.name in accepted:
        return found
    for kind in all_kinds():
        overlaps = kind.name in PLUGIN_KINDS or found.name in PLUGIN_KINDS
        if overlaps and kind.name in accepted and kind.matches(data):
            return kind
    raise GeotomoError(
        f"expected {' or '.join(accepted)}, but this dataset is {found.name}{missing_plugin(data)}"
    )


def missing_plugin(data: xr.Dataset) -> str:
    """A hint, if a dataset's variables were registered by a plugin that is not here."""
    for name, variable in data.variables.items():
        if name not in VARIABLES and (package := variable.attrs.get(PLUGIN_ATTRIBUTE)):
            return f"; {name} belongs to the plugin {package!r}, so install or import that"
    return ""


def recognise(data: xr.Dataset) -> Kind:
    """The kind of a dataset, which must have one."""
    kind = find_kind(data)
    if kind is None:
        for name, dim in (("waveform", "trace"), ("cross_correlation", "ray")):
            if name in data and dim not in data.dims:
                raise GeotomoError(
                    f"one {dim} was selected as a scalar; keep the dimension: sel({dim}=[label])"
                )
        raise GeotomoError(
            f"a dataset with the variables {listing(data.variables, 8) or '(none)'} is of no kind "
            f"that geotomo knows ({', '.join(kind_names())}){missing_plugin(data)}"
        )
    return kind


def kind_of(data: xr.Dataset) -> str:
    """The name of a dataset's kind, such as "dispersion picks" or "map"."""
    return recognise(data).name
