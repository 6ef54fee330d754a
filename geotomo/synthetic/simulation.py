"""Synthetic data on a real geometry."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import Method
from geotomo.errors import GeotomoError, collected_warnings, warn, whole_number
from geotomo.forward.plugins import forward_model_of, own_kind
from geotomo.forward.prediction import predict
from geotomo.schema.kinds import PLUGIN_KINDS, Kind, kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import conversion, magnitude, split_units
from geotomo.schema.validation import arcs_of, labelled, validate
from geotomo.synthetic.arrivals import simulated_arrivals
from geotomo.synthetic.differential import simulated_differences
from geotomo.synthetic.noise_model import NoiseModel


def simulate(
    data: xr.Dataset,
    truth: xr.Dataset,
    *,
    noise: Any = 0,
    outliers: float = 0,
    outlier_size: Any = "20%",
    seed: int = 0,
    method: str | Method | None = None,
    **forward: Any,
) -> xr.Dataset:
    """The same picks, with velocities measured through `truth` and noise added.

    Missing picks stay missing. Stated errors, weights and any kernel are kept, so the synthetic
    picks are inverted just as the real ones are. Bare rays get a pick at each period of `truth`.
    Rays are traced on the grid of `truth`: make it finer than the one you invert on.

    Arrivals get first-arrival times from their sources through a volume or a 1-D model. The sources
    are then forgotten: each event is put at its first station with the clock started at its first
    pick, and its position is kept only as `true_longitude`, `true_latitude` and `true_depth`.

    Differential times are measured between their events, which then move at random by `scatter`
    km along each axis (by default half the pairs' median separation). `noise` is in seconds, and
    an outlier is 20 times as large unless its size is given.

    A result whose method has its own forward model is measured through that. A plugin's own kind
    of data gets new values of its field, and a bare `noise` is in that field's units.

    Parameters
    ----------
    noise
        The standard deviation of Gaussian noise: a fraction of each path velocity (0.03 or "3%"),
        a time ("0.5 s"), a velocity ("20 m/s"), or "stated" for each pick's own error.
        For arrivals a bare number is seconds, and (P, S) gives each wave its own.
    outliers
        The fraction of picks that get a gross error as well; `is_outlier` marks them.
    outlier_size
        That error, given like `noise`. Each is between half and one and a half times it, with
        either sign.
    method
        The method whose forward model to use, for a truth that it did not make.
    forward
        Options of `predict`.
    """
    share = magnitude(outliers, "1", "outliers")
    if not 0 <= share <= 1:
        raise GeotomoError(f"outliers is a fraction of the picks, not {outliers!r}")
    generator = np.random.default_rng(whole_number("seed", seed))
    errors = NoiseModel(noise, outlier_share=share, outlier_size=outlier_size, generator=generator)
    made_by = str(truth.attrs.get("history", "")).rpartition("\n")[2] or truth
    settings = {"truth": made_by, "noise": noise, "outliers": outliers or None, "seed": seed}
    with collected_warnings():  # predict says the same
        own = forward_model_of(truth, method)
    forward |= {} if method is None else {"method": method}
    if own and (kind := own_kind(own, data)):
        result = _simulated_field(validate(data), truth, kind, errors, forward)
    elif kind_of(data) in PLUGIN_KINDS:
        raise GeotomoError(
            f"to simulate {kind_of(data)}, name a method that has their forward model, as method="
        )
    elif kind_of(data) == "differential times":
        result = simulated_differences(validate(data), truth, errors, forward)
    elif kind_of(data) == "arrivals":
        if not own and (unknown := [name for name in forward if name != "method"]):
            raise GeotomoError(f"arrivals take no option {unknown[0]}")
        time = predict(truth, data, **forward).values if own else None
        result = simulated_arrivals(validate(data), truth, errors, time)
    else:
        data = validate(data, ("rays", "dispersion picks", "arrivals"))
        result = _simulated_picks(data, truth, errors, forward)
    return record(result, "simulate", **settings, **forward)


def _simulated_field(
    data: xr.Dataset, truth: xr.Dataset, kind: Kind, errors: NoiseModel, forward: dict[str, Any]
) -> xr.Dataset:
    """A plugin's kind of data, with new values of its field."""
    name = kind.field_of(data)
    predicted = predict(truth, data, **forward)
    data = data.assign_coords({dim: predicted[dim].variable for dim in predicted.indexes})
    exact = predicted.variable
    if name in data:
        measured = data[name].variable.notnull().compute()
        if (lost := int((measured & exact.isnull()).sum())) and "outside" not in forward:
            raise GeotomoError(f"the truth predicts NaN for {lost:,} values; fill it first")
        exact = exact.where(measured).transpose(*measured.dims, ...)
    gross, blunders = errors.draw_outliers(exact.notnull().values)
    draws = errors.generator.standard_normal(exact.shape)
    values = exact.values + draws * _field_error(data, name, exact, errors.size, "noise")
    values += blunders * _field_error(data, name, exact, errors.outlier_size, "outlier_size")
    if VARIABLES[name].outside(values).any():
        raise GeotomoError(f"with noise={errors.size!r}, some {name} leave their valid range")
    result = data.assign({name: labelled(name, values, exact.dims)})
    return _marked(result, gross if errors.outlier_share else None, exact.dims)


def _field_error(data: xr.Dataset, name: str, exact: xr.Variable, size: Any, option: str) -> Any:
    if isinstance(size, str) and size == "stated":
        if f"{name}_std" not in data:
            raise GeotomoError(f"{option}='stated' needs data with {name}_std")
        return data[f"{name}_std"].variable.fillna(0).set_dims(dict(exact.sizes)).values
    relative = split_units(size, option)[1] in ("%", "percent")
    error = magnitude(size, "1" if relative else VARIABLES[name].units or "1", option)
    if error < 0:
        raise GeotomoError(f"{option} cannot be negative, as {size!r} is")
    return error * np.abs(exact.values) if relative else error


def _marked(result: xr.Dataset, gross: np.ndarray | None, dims: Sequence[Hashable]) -> xr.Dataset:
    result = result.drop_vars("is_outlier", errors="ignore").assign_attrs(synthetic=1)
    return (
        result if gross is None else result.assign(is_outlier=labelled("is_outlier", gross, dims))
    )


def _simulated_picks(
    data: xr.Dataset, truth: xr.Dataset, errors: NoiseModel, forward: dict[str, Any]
) -> xr.Dataset:
    with collected_warnings() as doubts:  # an error below may say the same
        time = predict(truth, data, **forward)
    if kind_of(data) == "rays":
        if "period" not in time.coords:
            raise GeotomoError("neither the rays nor the truth has a period; assign one to either")
        axes = ("period", "wave", "velocity_type")
        data = data.assign_coords(
            {name: time[name].variable for name in axes if name in time.coords}
        )
        data["velocity"] = time.dims, np.ones(time.shape)
    distance = xr.Variable("ray", arcs_of(data).length)
    measured = data["velocity"].variable.compute()
    # A path of no length has no time, and keeps the velocity it had.
    velocity = (distance / time.variable.where(distance > 0)).where(distance > 0, measured)
    velocity = velocity.where(measured.notnull()).transpose(*measured.dims, ...)
    if (lost := int((measured.notnull() & velocity.isnull()).sum())) and "outside" not in forward:
        raise GeotomoError(f"{lost:,} picks cross cells where the truth is NaN; fill it first")
    for doubt in doubts:
        warn(doubt)

    gross, blunders = errors.draw_outliers(velocity.notnull().values)
    draws = errors.generator.standard_normal(velocity.shape)
    velocity = _add_error(data, velocity, draws, size=errors.size, name="noise")
    velocity = _add_error(data, velocity, blunders, size=errors.outlier_size, name="outlier_size")
    if VARIABLES["velocity"].outside(velocity.values).any():
        raise GeotomoError(
            f"noise={errors.size!r} is so large that some travel times come out impossible"
        )
    result = data.assign(velocity=labelled("velocity", velocity.values, velocity.dims))
    return _marked(result, gross if errors.outlier_share else None, velocity.dims)


def _add_error(
    data: xr.Dataset, velocity: xr.Variable, draws: np.ndarray, *, size: Any, name: str
) -> xr.Variable:
    """Velocities with `draws` times an error whose units say what it acts on."""
    scaled = xr.Variable(velocity.dims, draws)
    if isinstance(size, str) and size == "stated":
        if "velocity_std" not in data:
            raise GeotomoError(f"{name}='stated' needs picks with velocity_std")
        return velocity + scaled * data["velocity_std"].variable.compute().fillna(0)
    units = error_units(size, ("1", "s", "km/s"), name)
    error = scaled * magnitude(size, units, name)
    if units == "s":
        distance = xr.Variable("ray", arcs_of(data).length)
        return velocity / (1 + (error * velocity / distance.where(distance > 0)).fillna(0))
    return velocity * (1 + error) if units == "1" else velocity + error


def error_units(size: Any, candidates: tuple[str, ...], name: str) -> str:
    """Which of the candidate units an error is given in; a bare number is a fraction."""
    given = split_units(size, name)[1] or "1"
    for units in candidates:
        try:
            conversion(given, units, name)
        except GeotomoError:
            continue
        value = magnitude(size, units, name)
        if value < 0 or (units == "1" and value >= 1):
            raise GeotomoError(
                f"{name} is a fraction (0.03 for 3%) or a time ('0.5 s'), not {size!r}"
            )
        return units
    raise GeotomoError(f"{name} is in {given!r}; give a fraction, or a time such as '0.5 s'")
