"""Joining datasets that plain `xr.concat` would get wrong."""

from collections.abc import Hashable, Iterable
from functools import reduce
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.limits import check_memory
from geotomo.schema.differential_times import on_common_tables
from geotomo.schema.kinds import kind_of
from geotomo.schema.layout import with_side_indexes
from geotomo.schema.provenance import record
from geotomo.schema.registry import CURVE_DIMS, VARIABLES
from geotomo.schema.validation import labelled, validate

_PADDED = ("slot", "point", "trial", "repeat", "site")
_KERNEL_BY_PERIOD = {
    "kernel_index": ("ray", "period", "slot"),
    "kernel_weight": ("ray", "period", "slot"),
    "ray_status": ("ray", "period"),
    "kernel_period": ("period",),
    "fresnel_wavelength": ("period",),
}


def concat(datasets: Iterable[xr.Dataset]) -> xr.Dataset:
    """Join datasets of one kind.

    Rays are stacked in order and relabelled from 0. Units are converted, periods are united, and
    `wave` and `velocity_type` become dimensions where they differ. A variable that some lack is
    missing there. Kernels are padded to one width and stay lazy. Maps are joined along period,
    wave and velocity type, with their side tables. If different earthquakes share a name, every
    event's name is prefixed with its dataset's number.

    Raises
    ------
    GeotomoError
        If kinds or grids differ, only some have kernels, or two maps are of the same period.
    """
    if isinstance(datasets, xr.Dataset):
        raise GeotomoError("gt.concat takes a list of datasets")
    parts = [validate(data) for data in datasets]
    if not parts:
        raise GeotomoError("gt.concat needs at least one dataset")
    _check_alike(parts)
    if kind_of(parts[0]) == "arrivals":
        parts = _with_distinct_events(parts)
    if kind_of(parts[0]) == "differential times":
        parts = on_common_tables(parts)
    axes = _united_axes(parts)
    rays = sum(part.sizes.get("ray", 0) for part in parts)
    check_memory(
        f"{rays:,} rays at {len(axes.get('period', [])):,} periods",
        16 * rays * prod(map(len, axes.values())) * _are_in_memory(parts),
        "every ray has room for every period, so interpolate to a common set first",
    )
    # Padded rows are numbered again at the end.
    parts = [_with_axes(part.drop_vars(_PADDED, errors="ignore"), axes) for part in parts]
    if any("repeat" in part.dims for part in parts):
        parts = [part if "repeat" in part.dims else part.expand_dims("repeat") for part in parts]
    sizes = {dim: max(part.sizes.get(dim, 0) for part in parts) for dim in _PADDED}
    filled = [_spread(part, axes, sizes) for part in parts]

    variables: dict[Hashable, xr.Variable] = {}
    for name in dict.fromkeys(name for part in filled for name in part.variables):
        example = next(part.variables[name] for part in filled if name in part.variables)
        if name in axes:
            variables[name] = labelled(str(name), axes[str(name)])
        elif "ray" in example.dims:
            variables[name] = _stack(name, example, filled)
        elif {*example.dims} & {*axes} and "kernel_index" not in filled[0].variables:
            variables[name] = _interleave(name, example, filled, parts, axes)
        elif name in ("fresnel_wavelength", "kernel_period") and example.ndim:
            variables[name] = _shared(name, _with_gaps_filled(name, filled))
        else:
            variables[name] = _shared(name, filled)
    if "ray" in variables:
        variables["ray"] = labelled("ray", np.arange(variables["ray"].size))
    fields = {name for part in parts for name in part.data_vars}
    joined = xr.Dataset(
        {name: variable for name, variable in variables.items() if name in fields},
        {name: variable for name, variable in variables.items() if name not in fields},
        _common_attributes(parts),
    )
    if "method" in joined.attrs:
        joined = with_side_indexes(joined)
    return record(validate(joined.drop_encoding()), "concat", datasets=len(parts))


def _are_in_memory(parts: list[xr.Dataset]) -> bool:
    return not any(field.chunks for part in parts for field in part.data_vars.values())


def _check_alike(parts: list[xr.Dataset]) -> None:
    kinds = sorted({kind_of(part) for part in parts})
    if len(kinds) > 1:
        raise GeotomoError(f"gt.concat joins datasets of one kind, not {' and '.join(kinds)}")
    if len({part.attrs.get("forward_model") for part in parts}) > 1:
        raise GeotomoError(
            "these results have different forward models, so they cannot be one model"
        )
    axes = [[part.indexes.get(name, pd.Index([])) for name in ("lag", "day")] for part in parts]
    alike = all(a.equals(b) for own in axes for a, b in zip(own, axes[0], strict=True))
    if kinds == ["waveforms"] and (not alike or any("waveform" in part for part in parts)):
        raise GeotomoError(
            "gt.concat joins correlations only of the same lags and days; read the files together, "
            "add days with correlate(extend=), or join the picks"
        )
    kernels = {
        ("kernel_index" in part.variables, "kernel_period" in part.variables) for part in parts
    }
    if len(kernels) > 1:
        raise GeotomoError(
            "only some of the datasets have a kernel of this kind; drop it with tomo.fields(), "
            "or build it alike for all"
        )


def _with_distinct_events(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Catalogues number their events alike; where one name means two events, number the parts."""
    identity = ["source", "source_longitude", "source_latitude", "source_depth", "origin_time"]
    tables = (
        pd.DataFrame({name: part[name].values for name in identity if name in part.coords})
        for part in parts
    )
    if not pd.concat(tables).drop_duplicates()["source"].duplicated().any():
        return parts
    return [
        part.assign_coords(
            source=labelled("source", [f"{number}:{name}" for name in part["source"].values])
        )
        for number, part in enumerate(parts, 1)
    ]


def _united_axes(parts: list[xr.Dataset]) -> dict[str, list[Any]]:
    axes = {}
    for name in CURVE_DIMS:
        holders = [part[name] for part in parts if name in part.coords]
        if len(holders) not in (0, len(parts)) and name != "mode":
            raise GeotomoError(f"only some of the datasets say their {name}")
        present = {label for holder in holders for label in np.ravel(holder.values).tolist()}
        if holders and len(holders) < len(parts):
            present.add(0)
        if len(present) > 1 or any(holder.ndim for holder in holders):
            ordered = [label for label in VARIABLES[name].choices if label in present]
            axes[name] = ordered or sorted(present)
    return axes


def _with_axes(part: xr.Dataset, axes: dict[str, list[Any]]) -> xr.Dataset:
    """Turn scalar axes into dimensions of the fields and of the results' side tables."""
    for name in reversed(axes):
        if name in part.dims:
            continue
        label = part[name].item() if name in part.coords else 0
        tables = {
            member: coordinate.variable.set_dims((name, *coordinate.dims))
            for member, coordinate in part.coords.items()
            if _varies_with_axes(str(member), part)
        }
        if name == "period" and "kernel_period" in part.coords:
            tables |= {
                member: part.variables[member].set_dims(dims)
                for member, dims in _KERNEL_BY_PERIOD.items()
                if member in part.coords
            }
        part = part.drop_vars([name, *tables], errors="ignore").expand_dims(name)
        part = part.assign_coords({name: labelled(name, [label]), **tables})
    return part


def _varies_with_axes(name: str, part: xr.Dataset) -> bool:
    if name == "fresnel_wavelength":
        return "kernel_index" not in part.variables
    return name in VARIABLES and VARIABLES[name].table not in (None, "kernel")


def _fill_value(variable: xr.Variable) -> Any:
    blanks = {"f": np.nan, "O": "", "M": np.datetime64("NaT", "ns"), "b": False}
    return blanks.get(variable.dtype.kind, 0)


def _spread(part: xr.Dataset, axes: dict[str, list[Any]], sizes: dict[str, int]) -> xr.Dataset:
    fills = {name: _fill_value(variable) for name, variable in part.variables.items()}
    fills |= {"kernel_weight": 0.0, "status": "no picks"}
    part = part.reindex(axes, fill_value=fills)
    for dim in (dim for dim in _PADDED if part.sizes.get(dim, sizes[dim]) < sizes[dim]):
        width = {dim: (0, sizes[dim] - part.sizes[dim])}
        padded = {
            name: variable.pad(width, constant_values=fills[name], keep_attrs=True)
            for name, variable in part.variables.items()
            if dim in variable.dims
        }
        coordinates = [name for name in padded if name in part.coords]
        part = part.drop_dims(dim).assign(padded).set_coords(coordinates)
    return part


def _stack(name: Hashable, example: xr.Variable, parts: list[xr.Dataset]) -> xr.Variable:
    pieces = []
    for part in (part for part in parts if "ray" in part.dims):
        if name in part.variables:
            pieces.append(part.variables[name].to_base_variable().transpose(*example.dims))
        else:
            shape = list({**example.sizes, "ray": part.sizes["ray"]}.values())
            blank = np.full(shape, _fill_value(example), dtype=example.dtype)
            pieces.append(xr.Variable(example.dims, blank, example.attrs))
    if any(piece.chunks for piece in pieces):  # dask cannot size names that it has to chunk itself
        pieces = [piece.chunk() for piece in pieces]
    stacked = xr.Variable.concat(pieces, "ray")
    if stacked.chunks and "slot" in stacked.dims:
        stacked = stacked.chunk({"slot": -1})
    return stacked


def _interleave(
    name: Hashable,
    example: xr.Variable,
    filled: list[xr.Dataset],
    parts: list[xr.Dataset],
    axes: dict[str, list[Any]],
) -> xr.Variable:
    """Take each period of a variable from the one dataset that has it."""
    merged = None
    taken = xr.Variable((), False)
    for spread, part in zip(filled, parts, strict=True):
        if name not in part.variables:
            continue
        masks = (
            xr.Variable(axis, np.isin(np.array(labels, dtype=object), part[axis].values))
            for axis, labels in axes.items()
            if axis in example.dims
        )
        owned = reduce(lambda a, b: a & b, masks)
        values = spread.variables[name]
        if merged is not None and (owned & taken).any():
            raise GeotomoError(
                f"two of the datasets hold {name} for the same period, wave and velocity type"
            )
        merged = values if merged is None else values.where(owned, merged)
        taken = taken | owned
    assert merged is not None
    return merged.transpose(*example.dims)


def _with_gaps_filled(name: Hashable, parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """A variable alone, with the periods that each dataset lacks taken from the others."""
    own = [part.variables[name] for part in parts if name in part.variables]
    whole = reduce(lambda filled, other: filled.fillna(other), own)
    return [xr.Dataset({name: variable.fillna(whole)}) for variable in own]


def _shared(name: Hashable, parts: list[xr.Dataset]) -> xr.Variable:
    first, *others = (part.variables[name] for part in parts if name in part.variables)
    if not all(first.equals(other) for other in others):
        hint = ""
        if name in ("latitude", "longitude", "basis", "fresnel_wavelength", "kernel_period"):
            hint = "; use one grid for all, or drop kernels with tomo.fields()"
        raise GeotomoError(f"the datasets differ in {name}{hint}")
    return first


def _common_attributes(parts: list[xr.Dataset]) -> dict[Hashable, Any]:
    common = {
        key: value
        for key, value in parts[0].attrs.items()
        if all(np.array_equal(part.attrs.get(key, ()), value) for part in parts)
    }
    lines = (line for part in parts for line in part.attrs.get("history", "").splitlines())
    common["history"] = "\n".join(dict.fromkeys(lines))
    # Anything made from synthetic data is synthetic.
    if any(part.attrs.get("synthetic") for part in parts):
        common["synthetic"] = 1
    # What cannot be predicted in one part cannot be in the whole.
    for part in parts:
        common |= {
            key: part.attrs[key] for key in ("unreproduced", "unverified") & part.attrs.keys()
        }
    return common
