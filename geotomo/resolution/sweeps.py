"""Running a method over a range of any of its options."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from functools import partial, reduce
from itertools import product
from operator import and_
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import Method
from geotomo.errors import GeotomoError
from geotomo.inverse.regularisers import regulariser
from geotomo.limits import check_memory
from geotomo.methods.inversion import Data, as_list
from geotomo.resolution.resampling import held_out, main_field, rms
from geotomo.resolution.runs import Observations, Runner, read_once
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import plain, record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.validation import standardise, validate
from geotomo.synthetic.scores import COVERED_RAYS, compare, field_scores

_OF_ANISOTROPY = ("anisotropy_error", "amplitude_recovery", "azimuth_error")


def sweep(
    data: Data,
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
        As in `compare`. With a truth, `model_error` and `correlation` are scored too, and
        any 2ψ anisotropy.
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
        With several datasets for a joint method, each RMS is of one whole `dataset`.
    """
    if not isinstance(over, Mapping) or not over:
        raise GeotomoError("over must name options and their values, such as {'alpha': [0.1, 0.2]}")
    axes = {name: _values(name, values, options) for name, values in over.items()}
    data = [read_once(validate(one)) for one in as_list(data)]
    runners = [
        Runner.of(data, method, options | dict(zip(axes, values, strict=True)))
        for values in product(*axes.values())
    ]
    score = partial(_score, truth=truth, min_rays=min_rays, folds=held_out_folds, by=by)
    calls = [partial(score, runner) for runner in runners]
    scores = max(runners, key=lambda runner: runner.is_large).run_all(calls, "sweeping")
    shape = tuple(len(values) for values in axes.values())
    sets = runners[0].sets
    variables = {}
    for name in (name for name in scores[0] if all(name in one for one in scores)):
        each = [one[name] for one in scores]
        each = _rms_by_run(each, sets) if isinstance(each[0], list) else each
        stack = np.stack([one.values for one in each]).reshape(*shape, *each[0].shape)
        units = {key: each[0].attrs[key] for key in ("units",) if key in each[0].attrs}
        variables[name] = xr.Variable((*axes, *each[0].dims), stack, units)
    coordinates = {
        name: coordinate.variable
        for name, coordinate in sets[0].data.coords.items()
        if len(sets) == 1
        and (name in ("period", "wave", "velocity_type") or name in variables["rms_residual"].dims)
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
    runner: Runner, *, truth: xr.Dataset | None, min_rays: int, folds: int | None, by: str
) -> dict[str, Any]:
    """One run's scores, with a list of each dataset's residuals in place of each RMS."""
    model = runner.invert()
    first, *others = runner.sets
    if "period" in model.dims and "period" not in first.data.dims and not others:
        model = model.isel(period=0)
    scores: dict[str, Any] = {}
    if first.kind.name == "arrivals" and "rms_residual" in model.coords and not others:
        # Catalogues hold blunders of minutes, which would be all that an RMS of every pick showed.
        scores["rms_residual"] = model["rms_residual"].variable
    else:
        scores["rms_residual"] = [one.residuals(model) for one in runner.sets]
    scores["roughness"] = _roughness(model)
    if truth is not None and kind_of(model) in ("map", "volume"):
        compared = compare(model, truth, min_rays=min_rays)
        scores |= {name: _overall(compared, name) for name in ("model_error", "correlation")}
        names = [name for name in _OF_ANISOTROPY if name in compared.coords]
        scores |= {name: compared[name].variable for name in names}
    elif truth is not None:
        scores |= field_scores(model, truth, main_field(model), min_rays)
    if folds is not None:
        scores["held_out_rms"] = [residual for residual, _ in held_out(runner, folds, by, seed=0)]
    return scores


def _rms_by_run(runs: list[list[xr.Variable]], sets: Sequence[Observations]) -> list[xr.Variable]:
    if len(sets) == 1:
        return _rms_of_common_picks([run[0] for run in runs], sets[0].dim)
    by_set = [
        _rms_of_common_picks([xr.Variable("row", one.values.ravel()) for one in residuals], "row")
        for residuals in zip(*runs, strict=True)
    ]
    units = {"units": " or ".join(dict.fromkeys(one.units for one in sets))}
    return [
        xr.Variable("dataset", [one.item() for one in run], units)
        for run in zip(*by_set, strict=True)
    ]


def _rms_of_common_picks(residuals: list[xr.Variable], dim: str) -> list[xr.Variable]:
    """A run must not gain by failing to predict the hardest picks."""
    common = reduce(and_, (one.notnull() | one.isnull().all(dim) for one in residuals))
    return [rms(one.copy(data=one.where(common).data), dim) for one in residuals]


def _overall(compared: xr.Dataset, name: str) -> xr.Variable:
    """A map's score; or a volume's for Vp, averaged over depth by the cells covered."""
    if "quantity" not in compared.dims:
        return compared[name].variable
    score, share = (compared[one].sel(quantity="vp").variable for one in (name, "covered_share"))
    return xr.Variable((), ((score * share).sum() / share.where(score.notnull()).sum()).values)


def _roughness(model: xr.Dataset) -> xr.Variable:
    """Of the logarithm of a velocity, or of any other field as it is."""
    name = main_field(model)
    is_velocity = name in ("velocity", "vp", "vs")
    units = {"units": "1" if is_velocity else model[name].attrs.get("units", "1")}
    if "latitude" not in model[name].dims:
        values = np.log(model[name].values) if is_velocity else np.ravel(model[name].values)
        return xr.Variable((), np.linalg.norm(np.diff(values)), units)
    model = on_ascending_axes(model)
    cells = grid_of(model)
    field = model[name].variable.transpose(..., *GRID_DIMS)
    values = np.log(field.values) if is_velocity else field.values
    steps = regulariser(cells, 1) @ values.reshape(-1, cells.size).T
    squares = xr.Variable(field.dims[:-2], np.nansum(steps**2, axis=0).reshape(field.shape[:-2]))
    squares = squares.mean("depth") if "depth" in squares.dims else squares
    return xr.Variable(squares.dims, np.sqrt(squares.values), units)
