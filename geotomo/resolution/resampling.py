"""Inverting parts of the data."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, warn, whole_number
from geotomo.limits import check_memory
from geotomo.methods import Method
from geotomo.resolution.groups import Groups, groups_of
from geotomo.resolution.runs import Runner
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import labelled, standardise
from geotomo.synthetic.scores import COUNTS, COVERED_RAYS, by_quantity, correlation, covered_cells


def cross_validate(
    data: xr.Dataset,
    method: str | Method | None = None,
    *,
    folds: int = 5,
    by: str = "path",
    seed: int | None = 0,
    **options: Any,
) -> xr.Dataset:
    """Predict each pick from an inversion that did not see it. No held-out pick is rejected.

    Parameters
    ----------
    by
        What is held out together: a "path" with its repeats, a "station" with every ray that ends
        at it, an "event" (the rays of one source), or each "ray" alone.
    seed
        Seeds the folds. None deals the groups out in order: with `by="ray"`, row index mod `folds`.
    options
        `spacing` or `grid`, and the method's own.

    Returns
    -------
    xarray.Dataset
        The picks with `held_out_residual`, each ray's `fold`, and `held_out_rms` for each period.
    """
    runner = Runner.of(data, method, options)
    residual, fold = held_out(runner, folds, by, seed)
    result = fields(runner.data).assign(held_out_residual=residual)
    result = result.assign_coords(fold=labelled("fold", fold), held_out_rms=rms(residual))
    settings = {"method": runner.name, "folds": folds, "by": by, "seed": seed, **options}
    return record(runner.finish(standardise(result)), "cross_validate", **settings)


def held_out(
    runner: Runner, folds: int, by: str, seed: int | None
) -> tuple[xr.Variable, np.ndarray]:
    """Each pick's residual without its fold, and each ray's fold."""
    groups = groups_of(runner.data, by, whole_number("folds", folds, 2))
    order = np.arange(groups.count)
    if seed is not None:
        order = np.random.default_rng(whole_number("seed", seed)).permutation(order)
    own, other = order[groups.own] % folds, order[groups.other] % folds
    tested = np.unique(own)
    calls = [
        partial(_test, runner, (own != fold) & (other != fold), own == fold) for fold in tested
    ]
    joined = xr.Variable.concat(runner.run_all(calls, "cross-validating"), "ray")
    residual = joined.isel(ray=np.argsort(np.argsort(own, kind="stable")))
    measured = sum(
        int(one.count()) for name, one in runner.data.items() if name in ("velocity", "travel_time")
    )
    if lost := measured - int(residual.count()):
        warn(f"{lost:,} held-out picks could not be predicted, and are left out of the RMS")
    return residual, own


def rms(residual: xr.Variable) -> xr.Variable:
    """The RMS over rays."""
    return xr.Variable.mean(residual**2, "ray", keep_attrs=False) ** 0.5


def _test(runner: Runner, training: np.ndarray, test: np.ndarray) -> xr.Variable:
    if not training.any():
        raise GeotomoError("a fold holds every ray, leaving none to invert; use more folds")
    return runner.residuals(runner.invert(training), test)


def split(
    data: xr.Dataset,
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
        volume).
    """
    runner = Runner.of(data, method, options)
    groups = groups_of(runner.data, by, 2)
    rows = [(groups.own % 2 == parity) & (groups.other % 2 == parity) for parity in (0, 1)]
    if not all(half.any() for half in rows):
        raise GeotomoError(f"split by {by}, one half has no rays")
    if "phase" in runner.data.coords and "depth" not in runner.options.get("grid", {}):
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
    if "velocity" in odd:
        covered = covered_cells(odd, min_rays) & covered_cells(even, min_rays)
        score = correlation(odd["velocity"], even["velocity"], covered, GRID_DIMS)
    else:
        score = by_quantity(
            [
                correlation(
                    odd[name],
                    even[name],
                    covered_cells(odd, min_rays, count) & covered_cells(even, min_rays, count),
                    GRID_DIMS,
                )
                for name, count in zip(("vp", "vs"), COUNTS, strict=True)
            ]
        )
        both = both.assign_coords(quantity=score["quantity"].variable)
    both = both.assign_coords(correlation=(score.dims, score.values)).drop_attrs(deep=False)
    return record(runner.finish(standardise(both)), "split", method=runner.name, by=by, **options)


def bootstrap(
    data: xr.Dataset,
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
        of the samples.
    """
    runner = Runner.of(data, method, options)
    groups = groups_of(runner.data, by, 3)
    samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed)
    model = runner.invert()
    size = sum(field.nbytes for field in fields(model).data_vars.values())
    check_memory(f"{samples:,} samples", samples * size, "a hundred or so are ample")
    seeds = np.random.SeedSequence(seed).spawn(samples)
    drawn = runner.run_all(
        [partial(_sample, runner.on_grid_of(model), groups, one) for one in seeds], "bootstrapping"
    )
    for name in drawn[0].data_vars:
        stack = xr.Variable.concat([sample[name].variable for sample in drawn], "sample")
        enough = stack.count("sample") > 1
        squares = ((stack - stack.mean("sample")) ** 2).sum("sample")
        spread = (squares / (stack.count("sample") - 1).where(enough)) ** 0.5
        model[f"{name}_std"] = spread.dims, spread.values
    settings = {"samples": samples, "by": by, "seed": seed}
    return record(standardise(model), "bootstrap", **settings).assign_attrs(seed=seed)


def _sample(runner: Runner, groups: Groups, seed: np.random.SeedSequence) -> xr.Dataset:
    generator, repeats = np.random.default_rng(seed), np.zeros(1, dtype=int)
    while not repeats.any():
        draws = np.bincount(
            generator.integers(groups.count, size=groups.count), minlength=groups.count
        )
        repeats = draws[groups.own] * np.where(groups.other == groups.own, 1, draws[groups.other])
    model = fields(runner.invert(np.repeat(np.arange(len(repeats)), repeats)))
    return model[
        [name for name in ("velocity", "vp", "vs", "dvp", "dvs", "vp_vs") if name in model]
    ]
