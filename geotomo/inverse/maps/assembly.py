"""From picks to maps: what every map method does around its own solver."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from geotomo.errors import GeotomoError, listing, warn
from geotomo.forward.integrity import check_kernel, check_row_sums
from geotomo.forward.matrices import rows_of
from geotomo.geometry.sphere import Arcs
from geotomo.inverse.linear import products
from geotomo.inverse.linear.streaming import Extension, Kernel, StreamedKernel
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.sites import Sites
from geotomo.progress import progress
from geotomo.schema.gridding import grid_of
from geotomo.schema.registry import RAY_VARIABLES, VARIABLES, PickStatus
from geotomo.schema.validation import (
    arcs_of,
    labelled,
    loaded,
    name_rays,
    validate,
    with_end_points,
)

_NO_PICKS = "there is no pick to invert: all are missing, or of no length or weight"
_PICK_FIELDS = ("velocity", "velocity_std", "weight")
_OF_VELOCITY = ("velocity", "azimuthal_amplitude")
_PICKS_READ_AT_ONCE = 5_000_000


@dataclass
class MapSolution:
    """What a method found for one period.

    Attributes
    ----------
    fields
        A value for each cell, by variable name; at least `velocity`.
    residual, weights
        For each pick: observed minus predicted time, and the weight it ended with.
    outliers
        Which picks were downweighted or, if their weight is 0, rejected.
    summary
        Single numbers by variable name, such as `regularisation`.
    tradeoff
        Columns of the trade-off curve, named without the prefix `tradeoff_`.
    doubts
        Phrases for the `status`; none if all is well.
    kernel
        The kernel that `ray_count` should count, if it is not that of the picks.
    sites
        Columns of the table of stations and events, by variable name.
    """

    fields: dict[str, np.ndarray]
    residual: np.ndarray
    weights: np.ndarray
    outliers: np.ndarray
    summary: dict[str, float] = field(default_factory=dict)
    tradeoff: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    kernel: Kernel | None = None
    sites: dict[str, np.ndarray] = field(default_factory=dict)


def invert_periods(data: xr.Dataset, solve: Callable[[Measurements], MapSolution]) -> xr.Dataset:
    """Call `solve` for each period of picks with a kernel, and assemble the maps.

    Further dimensions, such as `wave`, are looped over too. Missing picks, picks of zero weight
    and paths of no length are set aside and marked in `pick_status`. A period without picks gives
    NaN. The result holds `ray_count`, the residuals under the rays' labels and a `status` for
    each map; one warning lists every status other than "ok".
    """
    data, dims = _prepared(data)
    shape = tuple(data.sizes[dim] for dim in dims)

    pieces = []
    with progress("inverting periods", int(np.prod(shape))) as advance:
        for status, picks, doubts in _each_period(data, dims):
            piece: dict[str, Any] = {"status": "no picks", "pick_status": status}
            if picks is not None:
                piece = _describe(picks, solve(picks), status, doubts)
            pieces.append(piece)
            del picks  # or two periods' arrays and kernels would be held at once
            advance()
    if all("velocity" not in piece for piece in pieces):
        raise GeotomoError(_NO_PICKS)
    model = _assemble(data, dims, pieces)
    _report(model, dims)
    return model


def measurements_by_period(data: xr.Dataset) -> list[tuple[dict[str, Any], Measurements]]:
    """The labels and picks that `invert_periods` would solve, in order, for methods that join
    them."""
    data, dims = _prepared(data)
    fixed = {
        name: data[name].values.item()
        for name in ("wave", "velocity_type")
        if name in data.coords and not data[name].ndim
    }
    labels = (
        fixed | dict(zip(map(str, dims), place, strict=True))
        for place in product(*(data[dim].values for dim in dims))
    )
    found = [
        (label, picks)
        for label, (_, picks, _) in zip(labels, _each_period(data, dims), strict=True)
        if picks is not None
    ]
    if not found:
        raise GeotomoError(_NO_PICKS)
    return found


def _prepared(data: xr.Dataset) -> tuple[xr.Dataset, tuple[Hashable, ...]]:
    """The picks checked and, if they are few, loaded; and the dimensions to loop over."""
    data = with_end_points(validate(data, "dispersion picks"))
    check_kernel(data)
    if "period" not in data.dims:
        data = data.expand_dims("period")
    if data["velocity"].size <= _PICKS_READ_AT_ONCE:
        data = validate(loaded(data, _PICK_FIELDS))
    dims = (*(dim for dim in data["velocity"].dims if dim not in ("ray", "period")), "period")
    return data, dims


class _KernelSource:
    """A dataset's kernel, checked, for whichever of its rays a period uses."""

    def __init__(self, data: xr.Dataset) -> None:
        self._data, self._rows = data, rows_of(data)

    @cached_property
    def _whole(self) -> sparse.csr_array:
        matrix = self._rows.gathered()
        check_row_sums(self._data, matrix @ np.ones(matrix.shape[1]))
        return matrix

    def matrix(self, used: np.ndarray) -> sparse.csr_array:
        return self._whole if used.all() else self._whole[used]

    def stream(self, used: np.ndarray, extension: Extension | None) -> StreamedKernel | None:
        if not self._rows.outgrows(extension.growth if extension else 1):
            return None
        kernel = StreamedKernel(self._rows, grid_of(self._data), used, extension)
        cells = np.arange(kernel.shape[1]) < self._rows.size
        check_row_sums(self._data, kernel @ cells.astype(float), used)
        return kernel


def _each_period(
    data: xr.Dataset, dims: tuple[Hashable, ...]
) -> Iterator[tuple[np.ndarray, Measurements | None, list[str]]]:
    arcs = arcs_of(data)
    network = cache(partial(Sites.of, arcs))
    shared = _KernelSource(data) if data["kernel_weight"].ndim == 2 else None
    for place in np.ndindex(*(data.sizes[dim] for dim in dims)):
        yield _one_period(data.isel(dict(zip(dims, place, strict=True))), arcs, shared, network)


def _one_period(
    data: xr.Dataset, arcs: Arcs, shared: _KernelSource | None, network: Callable[[], Sites]
) -> tuple[np.ndarray, Measurements | None, list[str]]:
    """Each ray's status, the picks that can be used, and doubts about the others."""
    fields = [name for name in _PICK_FIELDS if name in data]
    read = loaded(data, fields)
    if any(data[name].chunks for name in fields):
        validate(read)
    velocity, error, weight = (
        np.broadcast_to(np.asarray(read.get(name, np.nan), float), len(arcs))
        for name in _PICK_FIELDS
    )
    distance = arcs.length
    status = np.select(
        [np.isnan(velocity), distance == 0, weight == 0],
        [PickStatus.MISSING, PickStatus.ZERO_LENGTH, PickStatus.ZERO_WEIGHT],
        PickStatus.USED,
    ).astype(np.int8)
    used = status == PickStatus.USED
    doubts = []
    if (no_length := status == PickStatus.ZERO_LENGTH).any():
        doubts.append(f"set aside for having no length: {name_rays(data, no_length)}")
    if not used.any():
        return status, None, doubts

    time = distance[used] / velocity[used]
    weights, stated = _weights(time, (error / velocity)[used], weight[used], doubts)
    source = shared or _KernelSource(data)
    context: dict[str, Any] = {
        name: data[name].values.item() if name in data.coords else usual
        for name, usual in (
            ("fresnel_wavelength", None),
            ("basis", "cells"),
            ("velocity_type", "phase"),
        )
    }
    picks = Measurements(
        time=time,
        weights=weights,
        errors_stated=stated,
        arcs=arcs if used.all() else arcs[used],
        grid=grid_of(data),
        wavelength=context["fresnel_wavelength"],
        _build_kernel=partial(source.matrix, used),
        is_bent="ray_shape" in data.coords,
        basis=context["basis"],
        velocity_type=context["velocity_type"],
        _stream_kernel=partial(source.stream, used),
        period=float(data["period"]),
        _name_ends=partial(_end_names, data, used),
        _network=None if used.all() else network,
    )
    return status, picks, doubts


def _end_names(
    data: xr.Dataset, used: np.ndarray, end: str, picks: np.ndarray
) -> np.ndarray | None:
    if end not in data.variables:
        return None
    return data.variables[end][np.flatnonzero(used)[picks]].values


def _weights(
    time: np.ndarray, relative_error: np.ndarray, weight: np.ndarray, doubts: list[str]
) -> tuple[np.ndarray, bool]:
    weight = np.nan_to_num(weight, nan=1.0)
    # Files write 0 for an error that was never estimated.
    stated = relative_error > 0
    if not stated.any():
        return weight / np.median(weight), False
    if not stated.all():
        doubts.append(f"{(~stated).sum():,} picks without an error were given the median one")
    error = time * np.where(stated, relative_error, np.median(relative_error[stated]))
    return weight / np.median(weight) / error**2, True


def _describe(
    picks: Measurements, solution: MapSolution, status: np.ndarray, doubts: list[str]
) -> dict[str, Any]:
    """One period's variables by name."""
    used, kept = status == PickStatus.USED, solution.weights > 0
    status[used] = np.select(
        [~kept, solution.outliers], [PickStatus.REJECTED, PickStatus.DOWNWEIGHTED], PickStatus.USED
    )
    residual, weights = np.full(len(used), np.nan), np.zeros(len(used))
    residual[used], weights[used] = solution.residual, solution.weights

    fields = {name: np.array(values, dtype=float) for name, values in solution.fields.items()}
    unphysical = VARIABLES["velocity"].outside(fields["velocity"])
    if count := unphysical.sum():
        cells = "1 cell is" if count == 1 else f"{count:,} cells are"
        doubts.append(f"{cells} unphysical and left NaN; regularise more")
        for name in (name for name in fields if name.startswith(_OF_VELOCITY)):
            fields[name][unphysical] = np.nan
    kernel = picks.operator if solution.kernel is None else solution.kernel
    fields["ray_count"] = _ray_counts(kernel, kept)[: picks.grid.size]
    return {
        **{name: values.reshape(picks.grid.shape) for name, values in fields.items()},
        "residual": residual,
        "pick_weight": weights,
        "pick_status": status,
        "status": "; ".join([*doubts, *solution.doubts]) or "ok",
        "pick_count": kept.sum(),
        "outlier_count": solution.outliers.sum(),
        "reference_velocity": picks.reference_velocity,
        "rms_residual": np.sqrt(np.mean(solution.residual[kept] ** 2)),
        **solution.summary,
        **solution.sites,
        **{f"tradeoff_{name}": values for name, values in solution.tradeoff.items()},
    }


def _ray_counts(kernel: Kernel, counted: np.ndarray) -> np.ndarray:
    if isinstance(kernel, StreamedKernel):
        return kernel.touches(counted)
    counts = np.zeros(kernel.shape[1])
    products.add_touches(kernel.indptr, kernel.indices, counted, counts)
    return counts


def _assemble(
    data: xr.Dataset, dims: tuple[Hashable, ...], pieces: list[dict[str, Any]]
) -> xr.Dataset:
    shape = tuple(data.sizes[dim] for dim in dims)
    fields: dict[str, xr.Variable] = {}
    tables: dict[str, xr.Variable] = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece):
        given = {at: np.asarray(piece[name]) for at, piece in enumerate(pieces) if name in piece}
        largest = max((values.shape for values in given.values()), key=np.prod)
        if _row_dimension(name) == "site":
            largest = (max(len(piece.get("site_longitude", ())) for piece in pieces),)
        dtype = VARIABLES[name].dtype if name in VARIABLES else "float64"
        blank = np.nan if dtype == "float64" and name != "pick_weight" else 0
        stack = np.full((len(pieces), *largest), blank, dtype=object if dtype == "str" else dtype)
        if dtype == "str":
            stack[...] = ""
        for at, values in given.items():
            place: Any = (at, *map(slice, values.shape))
            stack[place] = values if values.ndim else values.item()
        own = ((), (_row_dimension(name),), ("latitude", "longitude"))
        layout, stack = (*dims, *own[len(largest)]), stack.reshape(*shape, *largest)
        variable = (
            labelled(name, stack, layout) if name in VARIABLES else xr.Variable(layout, stack)
        )
        if "ray" in layout:
            variable = variable.transpose(..., "ray", "period")
        (fields if len(largest) == 2 else tables)[name] = variable
    names = [
        name
        for name, coordinate in data.coords.items()
        if name in ("ray", "latitude", "longitude", *RAY_VARIABLES)
        or ({*coordinate.dims} <= {*dims} and name != "kernel_period")
    ]
    data = loaded(data, names)
    inherited = {name: data.variables[name] for name in names}
    return xr.Dataset(fields, {**inherited, **tables}).drop_encoding()


def _row_dimension(name: str) -> str:
    if name in VARIABLES and VARIABLES[name].table == "sites":
        return "site"
    return "trial" if name.startswith("tradeoff_") else "ray"


def _report(model: xr.Dataset, dims: tuple[Hashable, ...]) -> None:
    places: dict[str, list[str]] = {}
    for place, status in np.ndenumerate(model["status"].values):
        labels = [model[dim].values[at] for dim, at in zip(dims, place, strict=True)]
        if status != "ok":
            places.setdefault(status, []).append(
                " ".join([*map(str, labels[:-1]), f"{labels[-1]:g} s"])
            )
    if places:
        reports = (f"at {listing(where)}: {status}" for status, where in places.items())
        warn(f"{listing(reports, 4)} (see the status of each map)")
