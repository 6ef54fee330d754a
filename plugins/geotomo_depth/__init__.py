"""The classic second step: dispersion maps, or one curve, to shear velocity with depth."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import geotomo_depth.variables  # noqa: F401
from geotomo import GeotomoError, method
from geotomo.errors import warn, whole_number
from geotomo.forward import ColumnPhysics, column_physics
from geotomo.inverse import CurveData, Start, Surface, at_cells, curve_data, read_start, surface_of
from geotomo.limits import check_memory
from geotomo.schema import magnitude
from geotomo_depth.column import LEAST_DATA, Cell, CellInversion
from geotomo_depth.lateral import edges_of
from geotomo_depth.layout import ELLIPTICITY, interfaces_of, lay_out, levels_of
from geotomo_depth.priors import USUAL_SPREAD, ColumnPrior
from geotomo_depth.results import Assembly
from geotomo_depth.solving import Wishes, solve_cells
from geotomo_depth.statuses import describe_faults

__all__ = ["invert"]


@method(
    takes=("map", "dispersion curve"),
    gives=("volume", "1-D model"),
    units={"depths": "km", "lateral_smoothing": "km"},
)
def invert(
    data: xr.Dataset,
    *,
    depths: Any = None,
    start: xr.Dataset | None = None,
    spread: float | None = None,
    smoothing: float = 0.6,
    lateral_smoothing: float | None = None,
    error: float = 0.01,
    correlation: float | None = None,
    min_rays: int = 1,
    vp_vs: Any = None,
    vp: Any = None,
    density: Any = None,
    water_depth: Any = None,
    topography: xr.Dataset | xr.DataArray | float | str | None = None,
    moho: xr.Dataset | xr.DataArray | float | str | None = None,
    bedrock: Any = None,
    interfaces: bool = True,
    flatten: bool | None = None,
) -> xr.Dataset:
    """Vs with depth beneath each cell of some maps, with its standard error and the fit.

    Every wave, velocity type and mode that the data hold is fitted, and `ellipticity` too, weighted
    by their standard errors. A single dispersion curve gives a 1-D model.

    Parameters
    ----------
    depths
        In km, between which Vs is linear. By default 32, ever further apart, down to half the
        longest wavelength. They count from the surface, or from sea level with water or topography.
    start
        A 1-D model or a volume, which is also the prior's mean and gives Vp/Vs, density and water.
        By default each cell's own curve suggests one.
    spread
        How far Vs may depart from the start: the prior's relative standard deviation. By default
        the data choose it, and the prior also allows for fine layering.
    smoothing
        The prior's correlation length, as a share of the depth.
    lateral_smoothing
        The length in km over which columns are tied to each other, or 0 for none. By default it
        follows from how much neighbouring columns differ.
    error
        The relative error of velocities that state none. Unless `spread` is given, it is also
        added in quadrature to the errors of tomographic maps, which have a `ray_count`.
    correlation
        The length in ln period over which errors are correlated, or 0 for independent errors. By
        default the data choose it.
    min_rays
        A period counts in a cell that at least this many rays touch.
    vp_vs, vp
        Vp/Vs as a number or a function of depth; or Vp as a function of Vs, or "brocher". Without
        these or a start, Vp/Vs is 1.73, and the errors allow for its being wrong.
    density
        A number in g/cm³, a function of Vp, "usual", "nafe-drake" or "quadratic".
    water_depth
        In km, positive down: a number or a grid.
    topography
        The elevation of the ground and the sea floor, in km: a number or a grid. What lies below
        sea level is under water, unless `water_depth` is given.
    moho, bedrock
        The rough depth of an interface that is solved for, in km: a number or a grid. The Moho's
        counts from sea level, and the bedrock's from the solid's surface.
    interfaces
        Keep the large discontinuities of a 1-D start, or the Moho and bedrock of a volume, and
        solve for their depths, unless `depths` are given.
    flatten
        Allow for the Earth's curvature. By default, if a wavelength is over 20 km, unless the data
        are those that `tomo.dispersion` gave for a flat Earth.
    """
    smoothing = magnitude(smoothing, "1", "smoothing", positive=True)
    error = magnitude(error, "1", "error", positive=True)
    data = _with_map_error(data, error) if spread is None else data
    curves = curve_data(data, error=error, min_rays=whole_number("min_rays", min_rays))
    begin = _start_of(start, curves, has_ratio=vp is vp_vs is None, has_density=density is None)
    surface = surface_of(topography, water_depth, begin, curves.cells)
    named = _named_interfaces({"moho": moho, "bedrock": bedrock}, curves.cells, surface)
    keep_jumps = interfaces and depths is None
    named = (_interfaces_of_volume(begin) if keep_jumps else {}) | named
    solved = _solvable(curves, begin, surface, named)
    surface = Surface(*(_filled(one, solved) for one in (surface.floor, surface.water)))
    wavelengths = _wavelengths(curves, begin)
    physics = column_physics(
        None if begin is None or begin.is_volume else start,
        vp_vs=vp_vs,
        vp=vp,
        density=density,
        water_depth=surface.water[0],
        flatten=False if flatten is None and curves.is_flat else flatten,
        wavelength=float(np.nanmax(wavelengths)),
    )
    levels = levels_of(depths, begin, surface, wavelengths)
    _check_size(len(levels), len(solved), curves, is_tied=lateral_smoothing != 0)
    named = {name: _filled(values, solved) for name, values in named.items()}
    kept = interfaces_of(named, begin, physics, keep_jumps)
    layout = lay_out(levels, kept, physics, begin, surface)
    wishes = Wishes(
        spread=None if spread is None else magnitude(spread, "1", "spread", positive=True),
        correlation=_not_negative("correlation", correlation),
        lateral_smoothing=_not_negative("lateral_smoothing", lateral_smoothing),
        assumed=_assumed(start, begin, physics) if vp is vp_vs is None else "nowhere",
    )
    prior = ColumnPrior(
        layout.column,
        spread=wishes.spread or USUAL_SPREAD,
        smoothing=smoothing,
        typical_vs=None,
        interface_spreads=tuple(one.spread for one in layout.interfaces),
    )
    inversion, outcomes, length = solve_cells(
        CellInversion(layout, curves.observables, prior, spread is None, wishes.correlation or 0.0),
        [Cell(curves.values[at], curves.errors[at], layout.cell(at)) for at in solved],
        edges_of(curves.cells, solved),
        wishes,
    )
    assembly = Assembly(layout, surface, curves.cells, solved, outcomes)
    result = _with_fit(assembly.dataset(depths), assembly, curves)
    result = _with_choices(result, inversion, length, data if curves.cells.ndim else None)
    return _with_status(result, curves, surface, float(np.nanmax(wavelengths)))


def _with_map_error(data: xr.Dataset, error: float) -> xr.Dataset:
    """A tomographic map's error leaves out that each period and wave is blurred differently.

    No column can fit that, and one that tries to zigzags in depth.
    """
    if "ray_count" not in data or "velocity_std" not in data:
        return data
    stated = data["velocity_std"].fillna(0)
    return data.assign(velocity_std=(stated**2 + (error * data["velocity"]) ** 2) ** 0.5)


def _start_of(
    start: xr.Dataset | None, curves: CurveData, *, has_ratio: bool, has_density: bool
) -> Start | None:
    """The start, without a Vp/Vs or a density that an option replaces."""
    if start is None:
        return None
    found = read_start(start, curves.cells)
    return replace(
        found,
        vp_vs=found.vp_vs if has_ratio else None,
        density=found.density if has_density else None,
    )


def _interfaces_of_volume(start: Start | None) -> dict[str, np.ndarray]:
    own = {} if start is None else start.interfaces
    return {name: _filled(one, one > 0) for name, one in own.items() if (one > 0).any()}


def _check_size(depths: int, cells: int, curves: CurveData, *, is_tied: bool) -> None:
    # The prior and the normal equations are dense, and cells that are tied each keep their own.
    each = 2 + (depths + curves.values.shape[1]) * is_tied
    check_memory(
        f"{depths:,} depths beneath {cells:,} cells",
        32 * depths * (2 * depths + cells * each),
        "give fewer depths, as surface waves resolve a few dozen at most, or lateral_smoothing=0",
    )


def _not_negative(name: str, value: Any) -> float | None:
    if value is not None and magnitude(value, "1", name) < 0:
        raise GeotomoError(f"{name} must be 0 or more, not {value:g}")
    return None if value is None else float(value)


def _named_interfaces(
    given: dict[str, Any], cells: xr.DataArray, surface: Surface
) -> dict[str, np.ndarray]:
    """Their depths below the solid's surface."""
    return {
        name: at_cells(depth, name, f"{name}_depth", cells) - surface.floor * (name == "moho")
        for name, depth in given.items()
        if depth is not None
    }


def _solvable(
    curves: CurveData, start: Start | None, surface: Surface, named: dict[str, np.ndarray]
) -> np.ndarray:
    """The numbers of the cells that have enough data."""
    known = np.isfinite(curves.values)
    if (most := known.sum(axis=1).max()) < LEAST_DATA:
        raise GeotomoError(
            f"the depth method needs velocities at {LEAST_DATA} periods or more in a cell, "
            f"and no cell has more than {most}"
        )
    can_start = known[:, curves.observables.kind != ELLIPTICITY].any(axis=1)
    if start is not None:
        can_start |= np.isfinite(start.vs).any(axis=1)
    solved = np.flatnonzero((known.sum(axis=1) >= LEAST_DATA) & can_start)
    if not len(solved):
        raise GeotomoError(
            "ellipticity alone fixes only the ratio of depth to Vs; give start=, or join it to a "
            "dispersion curve with gt.concat"
        )
    for name, values in {
        "topography or water_depth": surface.floor + surface.water,
        **named,
    }.items():
        if count := int(np.isnan(values[solved]).sum()):
            raise GeotomoError(
                f"the grid of {name} has no value at {count:,} of the {len(solved):,} cells with "
                "data; extend it, fill its gaps, or select the cells that it covers"
            )
    return solved


def _filled(values: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """With a usual value in cells that have neither one nor any data."""
    return np.where(np.isnan(values), np.median(values[solved]), values)


def _wavelengths(curves: CurveData, start: Start | None) -> np.ndarray:
    """Those of the data in km, lengthened for overtones, which reach deeper.

    For ellipticity, the range of the velocities, or else of the start's Vs, stands in.
    """
    data = curves.observables
    wavelengths = curves.wavelengths * (1 + np.minimum(data.mode, 2) / 2)
    if not (is_ratio := data.kind == ELLIPTICITY).any():
        return wavelengths
    speeds = curves.values[:, ~is_ratio] if start is None or not is_ratio.all() else start.vs
    periods = data.period[is_ratio]
    ends = [np.nanmin(speeds) * periods.min(), np.nanmax(speeds) * periods.max()]
    return np.hstack([wavelengths, np.broadcast_to(ends, (len(wavelengths), 2))])


def _assumed(given: xr.Dataset | None, start: Start | None, physics: ColumnPhysics) -> str:
    """Where Vp/Vs is not known. A start's 1.73 may be meant for rock, and hardly for soil."""
    if given is None or start is None or "vp" not in given:
        return "everywhere"
    return "soil" if start.vp_vs is None and not len(physics.vp_vs) else "nowhere"


def _with_fit(result: xr.Dataset, assembly: Assembly, curves: CurveData) -> xr.Dataset:
    whole = curves.at_every_period()
    predicted = np.full(whole.values.shape, np.nan)
    if whole.values.shape == curves.values.shape:
        predicted[assembly.solved] = [outcome.predicted for outcome in assembly.outcomes]
    else:
        column = assembly.layout.column
        predicted[assembly.solved] = column.predict(whole.observables, assembly.nodes())[0]
    return result.assign_coords(whole.fit_table(predicted))


def _with_choices(
    result: xr.Dataset, inversion: CellInversion, length: float, maps: xr.Dataset | None
) -> xr.Dataset:
    chosen: dict[str, Any] = {
        "prior_spread": inversion.prior.spread,
        "error_correlation": inversion.correlation_length,
    }
    if inversion.layout.column.physics.spherical:
        chosen["spherical"] = True
    if maps is not None:
        chosen |= {"lateral_length": length, **_seen_by_rays(maps, result)}
    return result.assign_coords(chosen)


def _seen_by_rays(maps: xr.Dataset, result: xr.Dataset) -> dict[str, xr.Variable]:
    """The maps' basis and station terms, so that rays see the columns as they saw the maps."""
    names = [str(name) for name, column in maps.coords.items() if "site" in column.dims]
    names += ["reference_velocity"] * bool(names) + ["basis"]
    maps = maps.sortby("period") if "period" in maps.dims else maps
    single = [dim for dim in ("wave", "velocity_type", "mode") if dim not in result.dims]
    maps = maps.isel(dict.fromkeys(single, 0), missing_dims="ignore")
    return {name: maps[name].variable for name in names if name in maps.coords}


def _with_status(
    result: xr.Dataset, curves: CurveData, surface: Surface, wavelength: float
) -> xr.Dataset:
    statuses = result["cell_status"].transpose(*curves.cells.dims).values.ravel()
    reach = surface.floor.max() + wavelength / 2
    faults = describe_faults(statuses, curves.values, curves.observables, surface.water, reach)
    if faults:
        cells = f"{len(statuses):,} cells" if len(statuses) > 1 else "1 curve"
        warn(f"of {cells}: {'; '.join(faults)} (see cell_status)")
    return result.assign_coords(status="; ".join(faults) or "ok")
