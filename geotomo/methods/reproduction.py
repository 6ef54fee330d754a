"""Whether the core's forward model reproduces the result of a method that declares none."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, collected_warnings, listing
from geotomo.forward.kernels import without_kernel
from geotomo.forward.plugins import FORWARD_MODEL, UNREPRODUCED, UNVERIFIED
from geotomo.forward.prediction import predict
from geotomo.schema.kinds import find_kind, kind_of
from geotomo.schema.registry import CURVE_DIMS, VARIABLES, PickStatus, foreign_variables
from geotomo.schema.selection import select
from geotomo.schema.validation import arcs_of, validate

# Enough to see a few percent of excess misfit, since both residuals are of the same picks.
_MAX_RAYS = 1000
# The core's RMS may exceed the method's own by this factor, and by this share of the data's
# anomaly, which covers linearisation and sampling on a grid when the data have no noise.
_RMS_FACTOR = 1.05
_ANOMALY_SHARE = 0.05
# A stated RMS may be weighted, or of other picks.
_STATED_RMS_FACTOR = 1.25
_RMS_PER_MEDIAN = 1.4826
# Names of what describes a model's quality or a run's progress, and cannot change a time.
_APPRAISAL = re.compile(
    "std|sigma|error|varian|uncertain|spread|resolution|count|hit|cover|ray_density|dws|weight"
    "|length|mask|quality|misfit|residual|rms|chi|tradeoff|damping|smooth|regulari|rough|iteration"
)


def doubts_about(
    result: xr.Dataset, datasets: list[xr.Dataset], options: Collection[str]
) -> dict[str, str]:
    """Attributes that say why `predict` must refuse a result, or warn of it; none if all is well.

    The evidence is the result's residuals, or else its stated RMS, or else its unknown variables.
    """
    kind = find_kind(result)
    if kind is None or kind.name not in ("map", "volume", "1-D model"):
        return {}
    # The residuals of a joint result cannot be told apart by their labels.
    excess = misfit_beyond_residuals(result, datasets[0]) if len(datasets) == 1 else None
    if excess is not None:
        return {UNREPRODUCED: excess} if excess else {}
    return {} if FORWARD_MODEL in result.attrs else _unknown_physics(result, datasets, options)


def misfit_beyond_residuals(result: xr.Dataset, data: xr.Dataset) -> str | None:
    """Words for a misfit that the result does not state; "" if it has none; None if unknown."""
    data = validate(data)
    if not {"residual", "rms_residual"} & {*result.variables} or not _is_source_of(result, data):
        return None
    try:
        with collected_warnings():
            return _excess_misfit(result, data)
    except ValueError:  # the result does not fit these data, which `predict` will say
        return None


def _is_source_of(result: xr.Dataset, data: xr.Dataset) -> bool:
    if kind_of(data) not in ("dispersion picks", "arrivals"):
        return False
    return "ray" not in result.indexes or bool(
        result.indexes["ray"].isin(data.indexes["ray"]).all()
    )


def _excess_misfit(result: xr.Dataset, data: xr.Dataset) -> str | None:
    sample = _sample_of_rays(result, data)
    if kind_of(sample) == "arrivals":
        observed = sample["travel_time"]
    else:
        observed = xr.DataArray(arcs_of(sample).length, dims="ray") / sample["velocity"]
        observed = _at_labels_of(result, observed.to_dataset(name="time"))["time"]
        sample = _at_labels_of(result, sample)
    observed = observed.reset_coords(drop=True).compute()
    residual = observed - _prediction(result, sample).reset_coords(drop=True)
    allowance = _ANOMALY_SHARE * _anomaly(observed, sample)
    if "residual" in result.variables:
        own = _own_residuals(result, sample).broadcast_like(residual)
        # Blunders would hide the difference.
        typical = own.notnull() & residual.notnull()
        typical &= abs(own) <= 4 * _RMS_PER_MEDIAN * _median(abs(own))
        found = _rms(residual.where(typical))
        stated = _rms(own.where(typical))
        factor = _RMS_FACTOR
    else:
        found = _RMS_PER_MEDIAN * _median(abs(residual))
        stated = _aligned(result, "rms_residual", sample)
        factor = _STATED_RMS_FACTOR
    found, stated, limit = xr.broadcast(
        found, stated, ((factor * stated) ** 2 + allowance**2) ** 0.5
    )
    excess = np.ravel((found / limit.where(limit > 0)).compute().values)
    if np.isnan(excess).all():
        return None
    worst = np.nanargmax(excess)
    if excess[worst] <= 1:
        return ""
    return (
        f"its velocities leave an RMS residual of {np.ravel(found.values)[worst]:.3g} s, where the "
        f"method found {np.ravel(stated.values)[worst]:.3g} s, so it holds more physics than they"
    )


def _sample_of_rays(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    labels = data.indexes["ray"]
    usable = ~labels.duplicated(keep=False)
    if "ray" in result.indexes:
        usable &= labels.isin(result.indexes["ray"])
    rows = np.flatnonzero(usable)
    if len(rows) > _MAX_RAYS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MAX_RAYS, replace=False))
    return without_kernel(data).isel(ray=rows)


def _at_labels_of(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The data at the periods and waves of a result, which may have solved only some."""
    shared = [dim for dim in CURVE_DIMS if dim in data.dims and dim in result.coords]
    return select(data, {dim: result[dim].values.tolist() for dim in shared})


def _prediction(result: xr.Dataset, sample: xr.Dataset) -> xr.DataArray:
    if kind_of(sample) != "arrivals":
        return predict(result, sample, outside="error" if FORWARD_MODEL in result.attrs else "nan")
    if "event_status" not in result.coords and kind_of(result) == "1-D model":
        raise GeotomoError("the residuals may be of hypocentres that the result does not keep")
    return predict(result, sample)


def _own_residuals(result: xr.Dataset, sample: xr.Dataset) -> xr.DataArray:
    own = _aligned(result, "residual", sample)
    if "pick_status" in result.variables:
        own = own.where(_aligned(result, "pick_status", sample) == PickStatus.USED)
    return own


def _aligned(result: xr.Dataset, name: str, sample: xr.Dataset) -> xr.DataArray:
    values = result[name].reset_coords(drop=True)
    if "ray" in values.dims:
        if "ray" not in values.indexes:
            raise GeotomoError("the residuals have no labels")
        values = values.drop_duplicates("ray").sel(ray=sample["ray"].values)
    single = [dim for dim in values.dims if dim not in sample.dims and values.sizes[dim] == 1]
    return values.squeeze(single, drop=True).compute()


def _anomaly(observed: xr.DataArray, sample: xr.Dataset) -> xr.DataArray:
    """The typical departure of the times from those of a uniform model, in s."""
    if kind_of(sample) == "arrivals":
        # Origin times are not yet known, so take the anomalies of a usual crust.
        return 0.03 * _median(abs(observed))
    distance = xr.DataArray(arcs_of(sample).length, dims="ray")
    slowness = _median(observed / distance.where(distance > 0))
    anomaly = _RMS_PER_MEDIAN * _median(abs(observed - distance * slowness))
    return anomaly + 1e-5 * _median(observed)  # rounding, where the data are uniform


def _median(values: xr.DataArray) -> xr.DataArray:
    present = values.notnull().any("ray")
    return values.where(present, 0).median("ray").where(present)


def _rms(values: xr.DataArray) -> xr.DataArray:
    count = values.count("ray")
    return ((values**2).sum("ray") / count.where(count > 0)) ** 0.5


def _unknown_physics(
    result: xr.Dataset, datasets: list[xr.Dataset], options: Collection[str]
) -> dict[str, str]:
    if not any("ray" in data.dims for data in datasets):
        return {}
    given = {*options, *(name for data in datasets for name in data.variables)}
    unknown = [
        name
        for name in foreign_variables(result)
        if result[name].dtype.kind in "fc"
        and name not in given
        and not _APPRAISAL.search(name.lower())
        and not (name in VARIABLES and VARIABLES[name].table in ("summary", "tradeoff"))
    ]
    if not unknown:
        return {}
    # One number for a whole map is more often a setting than a part of the model.
    varies = any({*result[name].dims} - {*CURVE_DIMS} for name in unknown)
    reason = (
        f"it holds {listing(unknown)}, which geotomo's forward model leaves out, and no residuals "
        "by which to tell whether that matters"
    )
    return {UNREPRODUCED if varies else UNVERIFIED: reason}
