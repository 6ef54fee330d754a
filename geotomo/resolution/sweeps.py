"""Running a method over a range of any of its options."""

from collections.abc import Iterable, Mapping, Sized
from functools import partial, reduce
from itertools import product
from operator import and_
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.inverse.regularisers import regulariser
from geotomo.limits import check_memory
from geotomo.methods import Method
from geotomo.resolution.resampling import held_out, rms
from geotomo.resolution.runs import Runner, read_once
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.provenance import plain, record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.validation import standardise, validate
from geotomo.synthetic.scores import COVERED_RAYS, compare


def sweep(
    data: xr.Dataset,
    method: str | Method | None = None,
    *,
    over: Mapping[str, Iterable[Any]],
    truth: xr.Dataset | None = None,
    min_rays: int = COVERED_RAYS,
    held_out_folds: int | None = None,
    by: str = "path",
    **options: Any,
) -> xr.Dataset:
    """Invert once for each value of an option, and score the results alike for any method.

    Parameters
    ----------
    over
        Values by option, such as `{"alpha": [0.05, 0.2, 0.6]}`; `spacing` may be one. Several
        options give every combination.
    truth, min_rays
        As in `compare`. With a truth, `model_error` and `correlation` are scored too.
    held_out_folds, by
        As `folds` and `by` in `cross_validate`. With folds, `held_out_rms` is scored too.
    options
        Those that stay fixed.

    Returns
    -------
    xarray.Dataset
        Scores along one dimension for each option: `rms_residual`, of every pick through the
        map, and `roughness`, the root of ∬ |∇ ln velocity|² dA. For volumes they are of the picks
        in use, and of Vp averaged over depth. A pick that one run cannot predict counts in none.
    """
    if not isinstance(over, Mapping) or not over:
        raise GeotomoError("over must name options and their values, such as {'alpha': [0.1, 0.2]}")
    axes = {name: _values(name, values, options) for name, values in over.items()}
    data = read_once(validate(data))
    runners = [
        Runner.of(data, method, options | dict(zip(axes, values, strict=True)))
        for values in product(*axes.values())
    ]
    calls = [partial(_score, runner, truth, min_rays, held_out_folds, by) for runner in runners]
    scores = max(runners, key=lambda runner: runner.is_large).run_all(calls, "sweeping")
    shape = tuple(len(values) for values in axes.values())
    variables = {}
    for name in scores[0]:
        each = [one[name] for one in scores]
        each = _rms_of_common_picks(each) if "ray" in each[0].dims else each
        stack = np.stack([one.values for one in each]).reshape(*shape, *each[0].shape)
        variables[name] = (*axes, *each[0].dims), stack
    coordinates = {
        name: coordinate.variable
        for name, coordinate in runners[0].data.coords.items()
        if name in ("period", "wave", "velocity_type") or name in variables["rms_residual"][0]
    }
    result = standardise(xr.Dataset(variables, coordinates))
    result = result.assign_coords({name: _labels(values) for name, values in axes.items()})
    result = runners[0].finish(result)
    return record(result, "sweep", method=runners[0].name, over=axes, **options)


def _values(name: str, values: Iterable[Any], fixed: dict[str, Any]) -> list[Any]:
    if isinstance(values, Sized):
        check_memory(f"{len(values):,} values of {name}", 1e4 * len(values), "sweep fewer")
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise GeotomoError(f"over[{name!r}] must be a list of values, not {values!r}")
    if name in fixed:
        raise GeotomoError(f"{name} is both swept and fixed")
    return listed


def _labels(values: list[Any]) -> np.ndarray:
    labels = [plain(value) for value in values]
    if all(isinstance(label, int | float) for label in labels):
        return np.array(labels)
    return np.array([str(label) for label in labels], dtype=object)


def _score(
    runner: Runner, truth: xr.Dataset | None, min_rays: int, folds: int | None, by: str
) -> dict[str, xr.Variable]:
    """One run's scores, with the residuals in place of each RMS."""
    model = runner.invert()
    if "period" in model.dims and "period" not in runner.data.dims:
        model = model.isel(period=0)
    # Catalogues hold blunders of minutes, which would be all that an RMS of every pick showed.
    own = "phase" in runner.data.coords and "rms_residual" in model.coords
    scores = {
        "rms_residual": model["rms_residual"].variable if own else runner.residuals(model),
        "roughness": _roughness(model),
    }
    if truth is not None:
        compared = compare(model, truth, min_rays=min_rays)
        scores |= {name: _overall(compared, name) for name in ("model_error", "correlation")}
    if folds is not None:
        scores["held_out_rms"] = held_out(runner, folds, by, seed=0)[0]
    return scores


def _rms_of_common_picks(residuals: list[xr.Variable]) -> list[xr.Variable]:
    """A run must not gain by failing to predict the hardest picks."""
    common = reduce(and_, (one.notnull() | one.isnull().all("ray") for one in residuals))
    return [rms(one.where(common)) for one in residuals]


def _overall(compared: xr.Dataset, name: str) -> xr.Variable:
    """A map's score; or a volume's for Vp, averaged over depth by the cells covered."""
    if "quantity" not in compared.dims:
        return compared[name].variable
    score, share = (compared[one].sel(quantity="vp").variable for one in (name, "covered_share"))
    return (score * share).sum() / share.where(score.notnull()).sum()


def _roughness(model: xr.Dataset) -> xr.Variable:
    if "latitude" not in model.dims:
        return xr.Variable((), np.linalg.norm(np.diff(np.log(model["vp"].values))))
    model = on_ascending_axes(model)
    cells = grid_of(model)
    velocity = model["velocity" if "velocity" in model else "vp"].variable.transpose(
        ..., *GRID_DIMS
    )
    steps = regulariser(cells, 1) @ np.log(velocity.values).reshape(-1, cells.size).T
    squares = xr.Variable(
        velocity.dims[:-2], np.nansum(steps**2, axis=0).reshape(velocity.shape[:-2])
    )
    return (squares.mean("depth") if "depth" in squares.dims else squares) ** 0.5
