"""Inverting parts of the data."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import Method, declaration_of, resolve
from geotomo.errors import GeotomoError, warn, whole_number
from geotomo.forward.plugins import FORWARD_ATTRIBUTES
from geotomo.limits import check_memory
from geotomo.methods.inversion import Data
from geotomo.resolution.groups import Groups, groups_of
from geotomo.resolution.runs import Runner
from geotomo.schema.azimuthal import FAST_AZIMUTHS, deviations, harmonics_of, names_of, turn_between
from geotomo.schema.kinds import PLUGIN_KINDS, find_kind
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import labelled, standardise
from geotomo.synthetic.scores import (
    COUNTS,
    COVERED_RAYS,
    by_quantity,
    correlation,
    covered_cells,
    median_over_cells,
)


def cross_validate(
    data: Data,
    method: str | Method | None = None,
    *,
    folds: int = 5,
    by: str = "path",
    seed: int | None = 0,
    **options: Any,
) -> Any:
    """Predict each pick from an inversion that did not see it. No held-out pick is rejected.

    Parameters
    ----------
    by
        What is held out together: a "path" with its repeats, a "station" with every ray that ends
        at it, an "event" (the rays of one source), or each "ray" alone. The name of a coordinate
        along the rays holds out those that share its value.
    seed
        Seeds the folds. None deals the groups out in order: with `by="ray"`, row index mod `folds`.
    options
        `spacing` or `grid`, and the method's own.

    Returns
    -------
    xarray.Dataset
        The picks with `held_out_residual`, each ray's `fold`, and `held_out_rms` for each period.
        A method that takes several datasets gives a list, with one of these for each.
    """
    runner = Runner.of(data, method, options)
    settings = {"method": runner.name, "folds": folds, "by": by, "seed": seed, **options}
    results = []
    for one, (residual, fold) in zip(runner.sets, held_out(runner, folds, by, seed), strict=True):
        result = fields(one.data).assign(held_out_residual=residual)
        result = result.assign_coords(
            fold=labelled("fold", fold, [one.dim]), held_out_rms=rms(residual, one.dim)
        )
        results.append(record(runner.finish(standardise(result)), "cross_validate", **settings))
    is_joint = declaration_of(resolve(runner.method)[1]).several
    return results if is_joint and not isinstance(data, xr.Dataset) else results[0]


def held_out(
    runner: Runner, folds: int, by: str, seed: int | None
) -> list[tuple[xr.Variable, np.ndarray]]:
    """For each dataset: each pick's residual without its fold, and each row's fold."""
    groups = groups_of(runner.sets, by, whole_number("folds", folds, 2))
    order = np.arange(groups.count)
    if seed is not None:
        order = np.random.default_rng(whole_number("seed", seed)).permutation(order)
    own = order[groups.own] % folds
    other = order[groups.other] % folds
    calls = [
        partial(_test_fold, runner, training=(own != fold) & (other != fold), test=own == fold)
        for fold in np.unique(own)
    ]
    by_fold = runner.run_all(calls, "cross-validating")
    found = []
    for number, (one, fold) in enumerate(zip(runner.sets, runner.by_set(own), strict=True)):
        joined = xr.Variable.concat([each[number] for each in by_fold if number in each], one.dim)
        residual = joined.isel({one.dim: np.argsort(np.argsort(fold, kind="stable"))})
        if lost := int(one.observed.count()) - int(residual.count()):
            warn(f"{lost:,} held-out picks could not be predicted, and are left out of the RMS")
        found.append((residual, fold))
    return found


def rms(residual: xr.Variable, dim: str) -> xr.Variable:
    """The RMS over the rows, in the residual's units."""
    result = xr.Variable.mean(residual**2, dim, keep_attrs=False) ** 0.5
    result.attrs = {"units": residual.attrs.get("units", "s")}
    return result


def _test_fold(runner: Runner, *, training: np.ndarray, test: np.ndarray) -> dict[int, xr.Variable]:
    """The held-out residuals of each dataset that has any, by its number."""
    if not training.any():
        raise GeotomoError("a fold holds every ray, leaving none to invert; use more folds")
    model = runner.invert(training)
    return {
        number: one.residuals(model, rows)
        for number, (one, rows) in enumerate(zip(runner.sets, runner.by_set(test), strict=True))
        if rows.any()
    }


def split(
    data: Data,
    method: str | Method | None = None,
    *,
    by: str = "path",
    min_rays: int = COVERED_RAYS,
    **options: Any,
) -> xr.Dataset:
    """Invert the odd and the even paths, stations, events or rays separately.

    Groups are counted from 1 in order of appearance. By station, a ray between an odd and an even
    one is in neither half, so that the halves share nothing.

    Returns
    -------
    xarray.Dataset
        Both results' fields along `half` ("odd", "even"), the rays in each as `pick_count`, and
        their `correlation` over the cells that `min_rays` rays of each touch (by depth, in a
        volume). With anisotropy, `azimuth_difference` is the median angle there between their fast
        axes.
    """
    runner = Runner.of(data, method, options)
    groups = groups_of(runner.sets, by, 2)
    rows = [(groups.own % 2 == parity) & (groups.other % 2 == parity) for parity in (0, 1)]
    if not all(half.any() for half in rows):
        raise GeotomoError(f"split by {by}, one half has no rays")
    if not runner.has_one_grid:
        first = runner.invert(rows[0])
        models = [first, runner.on_grid_of(first).invert(rows[1])]
    else:
        models = runner.run_all(
            [partial(runner.invert, half) for half in rows], "inverting both halves"
        )
    odd, even = (fields(model) for model in models)
    both = xr.concat([odd, even], "half", coords="minimal", compat="override", join="exact")
    both = both.assign_coords(half=labelled("half", ["odd", "even"]))
    for name in ("status", "pick_count", "rms_residual"):
        if all(name in model.coords for model in models):
            both.coords[name] = xr.Variable.concat(
                [model[name].variable for model in models], "half"
            )
    score = _correlation_of_halves(odd, even, min_rays)
    if "quantity" in score.dims:
        both = both.assign_coords(quantity=score["quantity"].variable)
    both = both.assign_coords(correlation=(score.dims, score.values)).drop_attrs(deep=False)
    for name in (name for name in FAST_AZIMUTHS if name in odd):
        covered = covered_cells(odd, min_rays) & covered_cells(even, min_rays)
        turn = abs(turn_between(odd[name], even[name], FAST_AZIMUTHS[name])).where(covered)
        median = median_over_cells(turn.compute())
        both.coords[name.replace("fast_azimuth", "azimuth_difference")] = median.dims, median.values
    both.attrs = {
        key: model.attrs[key]
        for model in models
        for key in FORWARD_ATTRIBUTES
        if key in model.attrs
    }
    return record(runner.finish(standardise(both)), "split", method=runner.name, by=by, **options)


def _correlation_of_halves(odd: xr.Dataset, even: xr.Dataset, min_rays: int) -> xr.DataArray:
    def score(name: str, count: str = "ray_count") -> xr.DataArray:
        covered = covered_cells(odd, min_rays, count) & covered_cells(even, min_rays, count)
        on_grid = {*GRID_DIMS} <= {*odd[name].dims}
        dims = GRID_DIMS if on_grid else tuple(map(str, odd[name].dims))
        return correlation(odd[name], even[name], covered, dims)

    if "velocity" not in odd and "vp" in odd and "vs" in odd:
        return by_quantity([score(*pair) for pair in zip(("vp", "vs"), COUNTS, strict=True)])
    return score(main_field(odd))


def main_field(model: xr.Dataset) -> str:
    """The name of the field by which a result is scored."""
    kind = find_kind(model)
    own = kind.fields if kind and kind.name in PLUGIN_KINDS else ()
    names = [name for name in (*own, "velocity", "vp", "vs", *model.data_vars) if name in model]
    if not names:
        raise GeotomoError("the method's result has no field to score")
    return str(names[0])


def bootstrap(
    data: Data,
    method: str | Method | None = None,
    *,
    samples: int = 50,
    by: str = "path",
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """The result for all the data, with standard errors from resampling them.

    Paths, stations, events or rays are drawn with replacement; a ray between two stations counts
    as often as the product of their draws. By station or event, the spread includes errors that
    rays share. It never includes what regularisation smooths away. Give the regularisation, or it
    is chosen again for every sample.

    Returns
    -------
    xarray.Dataset
        The method's result, in which `velocity_std` (`vp_std` and so on for a volume) is the spread
        of the samples. That of a fast azimuth is taken about their circular mean.
    """
    runner = Runner.of(data, method, options)
    groups = groups_of(runner.sets, by, 3)
    samples = whole_number("samples", samples, 2)
    seed = whole_number("seed", seed)
    model = runner.invert()
    size = sum(field.nbytes for field in fields(model).data_vars.values())
    check_memory(f"{samples:,} samples", samples * size, "a hundred or so are ample")
    seeds = np.random.SeedSequence(seed).spawn(samples)
    drawn = runner.run_all(
        [partial(_sample, runner.on_grid_of(model), groups, one) for one in seeds], "bootstrapping"
    )
    for name in drawn[0].data_vars:
        stack = xr.Variable.concat([sample[name].variable for sample in drawn], "sample")
        if name in FAST_AZIMUTHS:
            stack = deviations(stack, "sample", FAST_AZIMUTHS[str(name)])
        enough = stack.count("sample") > 1
        squares = ((stack - stack.mean("sample")) ** 2).sum("sample")
        spread = (squares / (stack.count("sample") - 1).where(enough)) ** 0.5
        model[f"{name}_std"] = spread.dims, spread.values, _error_attributes(model[name])
    settings = {"samples": samples, "by": by, "seed": seed}
    return record(standardise(model), "bootstrap", **settings).assign_attrs(seed=seed)


def _error_attributes(field: xr.DataArray) -> dict[str, str]:
    attrs = {"long_name": f"standard error of {field.attrs.get('long_name', field.name)}"}
    return attrs | ({"units": field.attrs["units"]} if "units" in field.attrs else {})


def _sample(runner: Runner, groups: Groups, seed: np.random.SeedSequence) -> xr.Dataset:
    generator = np.random.default_rng(seed)
    repeats = np.zeros(1, dtype=int)
    while not repeats.any():
        draws = np.bincount(
            generator.integers(groups.count, size=groups.count), minlength=groups.count
        )
        repeats = draws[groups.own] * np.where(groups.other == groups.own, 1, draws[groups.other])
    model = fields(runner.invert(repeats))
    names = {main_field(model), "velocity", "vp", "vs", "dvp", "dvs", "vp_vs"}
    names |= {name for harmonic in harmonics_of(model) for name in names_of(harmonic)}
    names |= {str(name).removesuffix("_std") for name in model if str(name).endswith("_std")}
    # Other angles wrap round at a period that is not known here.
    angles = {name for name, one in model.items() if one.attrs.get("units") == "degree"}
    return model[[name for name in model if name in names - (angles - {*FAST_AZIMUTHS})]]
