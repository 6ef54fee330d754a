"""The kinds of dataset, recognised by their variables."""

import os
from dataclasses import dataclass

import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.schema.registry import END_POINTS, GRID_DIMS


@dataclass(frozen=True)
class Kind:
    """A dataset is of this kind when it has one of `fields` along `dims`, and all of `needs`."""

    name: str
    dims: tuple[str, ...]
    fields: tuple[str, ...]
    needs: tuple[str, ...] = ()

    def matches(self, data: xr.Dataset) -> bool:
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
    Kind("dispersion picks", ("ray", "period"), ("velocity",), ("period", *END_POINTS)),
    Kind(
        "arrivals",
        ("ray",),
        ("travel_time",),
        ("phase", "source", "receiver", "source_depth", "receiver_depth", *END_POINTS),
    ),
    Kind("waveforms", ("ray", "lag"), ("cross_correlation",), ("lag", *END_POINTS)),
    Kind("waveforms", ("trace", "time"), ("waveform",)),
    Kind("1-D model", ("depth",), ("vp", "vs"), ("depth",)),
    Kind("1-D model", ("layer",), ("vp", "vs"), ("thickness",)),
    Kind("sensitivity", ("period", "layer"), ("vs_sensitivity",), ("period", "thickness")),
    Kind("dispersion curve", ("period",), ("velocity",), ("period",)),
    Kind("rays", ("ray",), END_POINTS, END_POINTS),
    Kind("grid", (), GRID_DIMS, GRID_DIMS),
)
KIND_NAMES = tuple(dict.fromkeys(kind.name for kind in KINDS))


def find_kind(data: xr.Dataset) -> Kind | None:
    """The kind of a dataset, if it has one."""
    if not isinstance(data, xr.Dataset):
        mend = "; read a file with gt.read first" * isinstance(data, str | os.PathLike)
        raise GeotomoError(f"expected an xarray Dataset, not {type(data).__name__}{mend}")
    return next((kind for kind in KINDS if kind.matches(data)), None)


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
            f"that geotomo knows ({', '.join(KIND_NAMES)})"
        )
    return kind


def kind_of(data: xr.Dataset) -> str:
    """The name of a dataset's kind, such as "dispersion picks" or "map"."""
    return recognise(data).name
