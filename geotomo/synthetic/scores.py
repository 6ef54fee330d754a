"""How well a result recovers a known truth."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from geotomo.errors import GeotomoError, warn, whole_number
from geotomo.forward.body.earth import Earth
from geotomo.forward.guides import matching_maps
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.schema.azimuthal import from_vectors, harmonics_of, suffix_of, to_vectors
from geotomo.schema.gridding import grid_coordinates, grid_of, on_ascending_axes, steps_for
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import labelled, validate

COVERED_RAYS = 10
COUNTS = ("ray_count", "s_ray_count")
_QUANTITIES = ["vp", "vs"]
_WEAK_SHARE = 0.25


def compare(
    model: xr.Dataset, truth: xr.Dataset, *, min_rays: int = COVERED_RAYS, window: Any = None
) -> xr.Dataset:
    """The model with the truth beside it, a map of local recovery, and scores for each period.

    A truth on another grid is averaged, in slowness, over the model's cells.

    Parameters
    ----------
    min_rays
        Only cells that at least this many rays touch are scored.
    window
        The width of the Gaussian window of `recovery`, in degrees or as a length. By default, the
        size of the truth's own features.

    Returns
    -------
    xarray.Dataset
        The maps `true_velocity`, `velocity_error`, and `recovery`: 1 less the local share of the
        true anomaly's power that is left as error, floored at 0. The summary table gains
        `model_error` (RMS), `model_error_norm`, `correlation` and `covered_share`, beside the
        method's `rms_residual`. Volumes get `true_dvp`, `true_dvs`, `recovery` and `s_recovery`,
        and their anomalies are scored for each `depth` and `quantity` ("vp", "vs").

        A map with azimuthal anisotropy gains `true_azimuthal_amplitude`, `true_fast_azimuth` and
        three scores: `anisotropy_error` (RMS, percent), `amplitude_recovery` (the share of the true
        term that is found) and `azimuth_error` (median, degrees).
    """
    model = on_ascending_axes(validate(model, ("map", "volume")))
    min_rays = whole_number("min_rays", min_rays)
    cells = grid_of(model)
    widths = None if window is None else steps_for(cells.region, window, "window")
    if kind_of(model) == "map":
        found, true, reference = _maps(model, truth, cells)
        covered = covered_cells(model, min_rays)
    else:
        found, true, reference = _volumes(model, truth, cells)
        covered = by_quantity(
            [
                covered_cells(model, min_rays, name).broadcast_like(found[0].drop_vars("quantity"))
                for name in COUNTS
            ]
        )
    error = found - true
    covered = covered & error.notnull()
    scores = {
        "model_error": (error**2).where(covered).mean(GRID_DIMS) ** 0.5,
        "model_error_norm": (error**2).where(covered).sum(GRID_DIMS, min_count=1) ** 0.5,
        "correlation": correlation(found, true, covered, GRID_DIMS),
        "covered_share": covered.mean(GRID_DIMS),
    }
    if "rms_residual" not in model.coords and "residual" in model.coords:
        scores["rms_residual"] = (model["residual"] ** 2).mean("ray") ** 0.5
    if not covered.any():
        warn(f"no cell has a truth and {min_rays} rays, so nothing was scored; lower min_rays")
    recovery = xr.apply_ufunc(
        _recovery,
        error,
        true - reference,
        input_core_dims=[GRID_DIMS, GRID_DIMS],
        output_core_dims=[GRID_DIMS],
        kwargs={"cells": cells, "widths": widths},
        vectorize=True,
    )
    maps: dict[str, Any] = {"true_velocity": true, "velocity_error": error, "recovery": recovery}
    for harmonic in harmonics_of(model) if kind_of(model) == "map" else ():
        true_terms, own_scores = _anisotropy(model, truth, covered, harmonic)
        maps |= true_terms
        scores |= own_scores
    if "quantity" in found.dims:
        anomaly = 100 * (true / reference - 1)
        model = model.assign_coords(quantity=found["quantity"].variable)
        maps = {
            "true_dvp": anomaly[0],
            "true_dvs": anomaly[1],
            "recovery": recovery[0],
            "s_recovery": recovery[1],
        }
    result = model.assign({name: _bare(values) for name, values in maps.items()})
    result = result.assign_coords({name: _bare(values) for name, values in scores.items()})
    return record(validate(result), "compare", min_rays=min_rays, window=window)


def field_scores(
    model: xr.Dataset, truth: xr.Dataset, name: str, min_rays: int
) -> dict[str, xr.Variable]:
    """`model_error` and `correlation` of a gridded field that is not a velocity."""
    if name not in truth or not {*GRID_DIMS} <= {*model[name].dims}:
        raise GeotomoError(f"the result and the truth must both have {name} on a grid")
    model = on_ascending_axes(model)
    found = model[name].reset_coords(drop=True).compute()
    true = on_ascending_axes(validate(truth))[name].reset_coords(drop=True).compute()
    true = cell_means(true, grid_of(model)).assign_coords({dim: found[dim] for dim in GRID_DIMS})
    covered = covered_cells(model, min_rays)
    error = _bare(((found - true) ** 2).where(covered).mean(GRID_DIMS) ** 0.5)
    error.attrs = {"units": found.attrs.get("units", "1")}
    return {
        "model_error": error,
        "correlation": _bare(correlation(found, true, covered, GRID_DIMS)),
    }


def _maps(model: xr.Dataset, truth: xr.Dataset, cells: Grid) -> tuple[xr.DataArray, ...]:
    """The recovered, true and reference velocity on the model's grid."""
    truth = on_ascending_axes(validate(fields(truth).assign_coords(_reference(truth)), "map"))
    found = fields(model)["velocity"].compute()
    true = 1 / cell_means(1 / matching_maps(truth["velocity"], model).compute(), cells)
    reference = true.coords.get("reference_velocity", true.mean(GRID_DIMS)).reset_coords(drop=True)
    true = true.reset_coords(drop=True).assign_coords({name: found[name] for name in GRID_DIMS})
    return found, true.broadcast_like(found), reference


def _anisotropy(
    model: xr.Dataset, truth: xr.Dataset, covered: xr.DataArray, harmonic: int
) -> tuple[dict[str, xr.Variable], dict[str, xr.DataArray]]:
    """One harmonic of the truth, averaged as vectors over the model's cells, and its scores."""
    found = to_vectors(fields(model), harmonic)
    truth = on_ascending_axes(validate(fields(truth), "map"))
    vectors = to_vectors(truth, harmonic).assign_coords(truth["velocity"].coords)
    vectors = matching_maps(vectors, model).reset_coords(drop=True)
    true = cell_means(vectors, grid_of(model)).assign_coords({dim: found[dim] for dim in GRID_DIMS})
    true = true.broadcast_like(found)
    product = (found * true.conj()).where(covered)
    power = (abs(true) ** 2).where(covered)
    # Where the truth is weak, as between two squares, its direction means little.
    strong = power > _WEAK_SHARE**2 * power.max(GRID_DIMS).clip(1e-12)
    turn = abs(product.copy(data=np.degrees(np.angle(product)))).where(strong) / harmonic
    suffix = suffix_of(harmonic)
    scores = {
        f"anisotropy_error{suffix}": (abs(found - true) ** 2).where(covered).mean(GRID_DIMS) ** 0.5,
        f"amplitude_recovery{suffix}": product.real.sum(GRID_DIMS)
        / power.sum(GRID_DIMS).where(strong.any(GRID_DIMS)),
        f"azimuth_error{suffix}": median_over_cells(turn),
    }
    return from_vectors(true, harmonic, "true_"), scores


def median_over_cells(values: xr.DataArray) -> xr.DataArray:
    """The median of each map; NaN for one without values."""
    known = values.notnull().any(GRID_DIMS)
    return values.where(known, 0).median(GRID_DIMS).where(known)


def _volumes(model: xr.Dataset, truth: xr.Dataset, cells: Grid) -> tuple[xr.DataArray, ...]:
    """The same for P and S. The truth is taken at the model's depths, and averaged over its
    cells."""
    levels = model["depth"].values
    earth = Earth.of(truth)
    own = earth.grid or cells
    coordinates = {"quantity": _QUANTITIES, "depth": levels}
    reference = xr.DataArray(earth.reference(levels), coordinates)
    slowness = xr.DataArray(
        1 + earth.anomaly_on(own, levels), {**coordinates, **grid_coordinates(own)}
    )
    speeds = [
        model[name] if name in model else np.nan * model["vs" if name == "vp" else "vp"]
        for name in _QUANTITIES
    ]
    found = by_quantity(
        [speed.transpose("depth", *GRID_DIMS).reset_coords(drop=True).compute() for speed in speeds]
    )
    return (
        found,
        (reference / cell_means(slowness, cells)).assign_coords(
            {name: found[name] for name in GRID_DIMS}
        ),
        reference,
    )


def by_quantity(values: list[xr.DataArray]) -> xr.DataArray:
    """A P and an S variable along `quantity`."""
    return (
        xr.concat(values, "quantity")
        .drop_attrs(deep=False)
        .assign_coords(quantity=labelled("quantity", _QUANTITIES))
    )


def covered_cells(model: xr.Dataset, min_rays: int, count: str = "ray_count") -> xr.DataArray:
    """Where at least `min_rays` rays pass; everywhere, if the method does not count rays."""
    count = count if count in model else "ray_count"
    if count not in model:
        return xr.DataArray(True)
    return (model[count] >= min_rays).reset_coords(drop=True).compute()


def correlation(
    first: xr.DataArray, second: xr.DataArray, where: xr.DataArray, dims: tuple[str, ...]
) -> xr.DataArray:
    """Pearson's correlation over some cells; NaN if either field is uniform there."""
    where = where & first.notnull() & second.notnull()
    a, b = (one.where(where) - one.where(where).mean(dims) for one in (first, second))
    norm = ((a**2).sum(dims) * (b**2).sum(dims)) ** 0.5
    uniform = np.minimum(abs(a).max(dims), abs(b).max(dims)) < 1e-12
    return (a * b).sum(dims) / norm.where(~uniform & (norm > 0))


def cell_means(values: xr.DataArray, cells: Grid) -> xr.DataArray:
    """Area-weighted means of a gridded variable over other cells; NaN where it is absent."""
    own = grid_of(values.coords.to_dataset())
    sines = (np.sin(np.radians(grid.latitude_edges)) for grid in (cells, own))
    rows = _overlaps(*sines)
    columns = sum(
        _overlaps(cells.longitude_edges, own.longitude_edges + turn)
        for turn in (-720, -360, 0, 360, 720)
    )
    if not (rows.any() and np.any(columns)):
        raise GeotomoError("the truth and the model have no area in common")

    def average(table: np.ndarray) -> np.ndarray:
        known = rows @ np.isfinite(table) @ np.transpose(columns)
        total = rows @ np.nan_to_num(table) @ np.transpose(columns)
        return total * (1 / np.where(known > 0, known, np.nan))

    return xr.apply_ufunc(
        average,
        values,
        input_core_dims=[GRID_DIMS],
        output_core_dims=[GRID_DIMS],
        exclude_dims={*GRID_DIMS},
    )


def _overlaps(edges: np.ndarray, others: np.ndarray) -> np.ndarray:
    shared = np.minimum(edges[1:, None], others[1:]) - np.maximum(edges[:-1, None], others[:-1])
    return np.where(shared > 1e-9 * np.diff(edges)[:, None], shared, 0)


def _reference(truth: xr.Dataset) -> dict[str, xr.Variable]:
    name = "reference_velocity"
    return {name: truth[name].variable} if name in truth.coords else {}


def _bare(values: Any) -> xr.Variable:
    return xr.Variable(values.dims, values.values)


def _recovery(
    error: np.ndarray, anomaly: np.ndarray, cells: Grid, widths: tuple[float, float] | None
) -> np.ndarray:
    known = np.isfinite(error)
    error = np.where(known, error, 0)
    anomaly = np.where(known, anomaly, 0)
    steps = np.array([np.diff(cells.latitude)[0], np.diff(cells.longitude)[0]])
    if widths is None:
        km = KM_PER_DEGREE * steps * [1, np.cos(np.radians(cells.latitude.mean()))]
        slope = sum(np.sum((np.diff(anomaly, axis=axis) / km[axis]) ** 2) for axis in (0, 1))
        sigma = np.sqrt(np.sum(anomaly**2) / slope) / km if slope > 0 else np.ones(2)
    else:
        sigma = np.array(widths[::-1]) / steps / 2.355  # from the full width at half height
    sigma = np.clip(sigma, 0.5, cells.shape)
    modes = "constant", "wrap" if cells.periodic else "constant"
    wrong, power = (gaussian_filter(one**2, sigma, mode=modes) for one in (error, anomaly))
    # Far from any true anomaly there is nothing to recover.
    present = known & (power > 0.01 * power.max())
    return np.where(present, np.clip(1 - wrong / np.where(present, power, 1), 0, 1), np.nan)
