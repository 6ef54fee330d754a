"""How much isotropic structure is mistaken for azimuthal anisotropy, and the reverse."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import Method, options_of, resolve
from geotomo.errors import GeotomoError, collected_warnings, warn, whole_number
from geotomo.forward.prediction import predict
from geotomo.methods.inversion import invert
from geotomo.resolution.runs import Runner
from geotomo.schema.azimuthal import harmonics_of, names_of, require_harmonic, to_vectors
from geotomo.schema.joining import concat
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import arcs_of, labelled, validate
from geotomo.synthetic.scores import COVERED_RAYS, covered_cells

_SMOOTHING = ("regularisation", "azimuthal_regularisation", "smoothing_length")
# With these, and the weights given, the inversion is linear in the data.
_LINEAR = {
    "robust": False,
    "station_terms": False,
    "ellipsoid": False,
    "uncertainty": False,
    "bend": 0,
}


def leakage(
    data: xr.Dataset,
    method: str | Method | None = None,
    *,
    truth: xr.Dataset | None = None,
    min_rays: int = COVERED_RAYS,
    **options: Any,
) -> xr.Dataset:
    """The false anisotropy that isotropic structure causes, and the false velocity of anisotropy.

    The picks are inverted with anisotropy. Exact synthetic times through the isotropic part of
    `truth`, and through its anisotropic part, are then inverted with that result's weights and
    regularisation, and without station terms.

    Parameters
    ----------
    truth
        A map with both parts, as from `gt.synthetic.anisotropy`. By default the result itself,
        which lacks the small features that leak most.
    min_rays
        Only cells that at least this many rays touch are scored.
    options
        `spacing` or `grid`, and the method's own. `azimuthal` is True unless it is given.

    Returns
    -------
    xarray.Dataset
        A map of artefacts: its anisotropy comes from isotropic structure alone, and its velocity
        from anisotropy alone. `anisotropy_leakage` and `velocity_leakage` are the RMS of each over
        the RMS of what is recovered where that part is real. Well below 1 is good.

    Examples
    --------
    >>> import geotomo as gt
    >>> picks = gt.catalog.open("demo-picks")
    >>> leaked = picks.tomo.leakage(spacing=1, regularisation=1e4, azimuthal_regularisation=1e5)
    >>> leaked.tomo.table("summary")[["anisotropy_leakage", "velocity_leakage"]].shape
    (1, 2)
    """
    min_rays = whole_number("min_rays", min_rays)
    validate(data, "dispersion picks")
    if not options.setdefault("azimuthal", True):
        raise GeotomoError("leakage needs an inversion with anisotropy; leave azimuthal out")
    if truth is not None and not harmonics_of(truth):
        raise GeotomoError("the truth has no anisotropy; add it with gt.synthetic.anisotropy")
    known = options_of(resolve(method or "tikhonov")[1])
    quick = {"uncertainty": False} if "uncertainty" in known else {}
    runner = Runner.of(data, method, options | quick)
    model = runner.invert()
    require_harmonic(model, 2)
    picks = runner.sets[0].data
    dims = [dim for dim in model["velocity"].dims if dim not in GRID_DIMS]
    calls = []
    for place in np.ndindex(*(model.sizes[dim] for dim in dims)):
        labels = {dim: model[dim].values[at] for dim, at in zip(dims, place, strict=True)}
        own = picks.sel({dim: label for dim, label in labels.items() if dim in picks.dims})
        if (one := model.sel(labels))["velocity"].notnull().any():
            calls.append(partial(_leaks, runner, own, one, truth, min_rays))
    result = concat(runner.run_all(calls, "testing for leakage"))
    if not covered_cells(result, min_rays).any():
        warn(f"no cell has {min_rays} rays, so nothing was scored; lower min_rays")
    result = runner.finish(result.drop_attrs(deep=False)).assign_attrs(synthetic=1)
    return record(result, "leakage", method=runner.name, min_rays=min_rays, **options)


def _leaks(
    runner: Runner, picks: xr.Dataset, model: xr.Dataset, truth: xr.Dataset | None, min_rays: int
) -> xr.Dataset:
    """One map of artefacts, with its scores."""
    truth = fields(model if truth is None else truth)
    anisotropy = [name for harmonic in harmonics_of(truth) for name in names_of(harmonic)]
    reference = float(model["reference_velocity"])
    uniform = truth["velocity"].copy(data=np.full(truth["velocity"].shape, reference))
    parts = (
        truth[["velocity"]].fillna(reference),
        truth[anisotropy].assign(velocity=uniform),
    )
    with collected_warnings():  # the statuses of exact synthetic data say nothing
        isotropic, anisotropic = (_response(runner, picks, model, part) for part in parts)
    covered = covered_cells(isotropic, min_rays)

    def size(values: xr.DataArray) -> float:
        return float((abs(values) ** 2).where(covered).mean() ** 0.5)

    def anomaly(result: xr.Dataset) -> float:
        velocity = result["velocity"].where(covered)
        return size(velocity - velocity.mean())

    def amplitude(result: xr.Dataset) -> float:
        return math.hypot(*(size(to_vectors(result, n)) for n in harmonics_of(result)))

    names = [name for harmonic in harmonics_of(isotropic) for name in names_of(harmonic)]
    result = fields(isotropic)[[*names, "ray_count"]]
    result = result.assign(velocity=anisotropic["velocity"].variable)
    scores = {
        "anisotropy_leakage": amplitude(isotropic) / (amplitude(anisotropic) or np.nan),
        "velocity_leakage": anomaly(anisotropic) / (anomaly(isotropic) or np.nan),
    }
    return result.assign_coords(
        {name: labelled(name, [score], ("period",)) for name, score in scores.items()}
    )


def _response(runner: Runner, picks: xr.Dataset, model: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """The result for exact times through a part of the truth, solved as `model` was."""
    weight = model["pick_weight"].values
    picks = picks.isel(ray=weight > 0).drop_vars("weight", errors="ignore")
    time = predict(part, picks).values.ravel()
    velocity = arcs_of(picks).length / time
    error = velocity / time / np.sqrt(weight[weight > 0])
    picks = picks.assign(
        velocity=labelled("velocity", velocity, ("ray",)),
        velocity_std=labelled("velocity_std", error, ("ray",)),
    )
    known = options_of(resolve(runner.method)[1])
    fixed = {name: model[name].item() for name in _SMOOTHING if name in model.coords}
    fixed = {name: value for name, value in (fixed | _LINEAR).items() if name in known}
    return invert(picks, runner.method, **(runner.options | fixed))
