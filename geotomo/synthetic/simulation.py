"""Synthetic data on a real geometry."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, collected_warnings, warn, whole_number
from geotomo.forward.prediction import predict
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import conversion, magnitude, split_units
from geotomo.schema.validation import arcs_of, labelled, validate
from geotomo.synthetic.arrivals import simulated_arrivals


def simulate(
    data: xr.Dataset,
    truth: xr.Dataset,
    *,
    noise: Any = 0,
    outliers: float = 0,
    outlier_size: Any = "20%",
    seed: int = 0,
    **forward: Any,
) -> xr.Dataset:
    """The same picks, with velocities measured through `truth` and noise added.

    Missing picks stay missing. Stated errors, weights and any kernel are kept, so the synthetic
    picks are inverted just as the real ones are. Bare rays get a pick at each period of `truth`.
    Rays are traced on the grid of `truth`: make it finer than the one you invert on.

    Arrivals get first-arrival times from their sources through a volume or a 1-D model. The sources
    are then forgotten: each event is put at its first station with the clock started at its first
    pick, and its position is kept only as `true_longitude`, `true_latitude` and `true_depth`.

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
    forward
        Options of `predict`.
    """
    data = validate(data, ("rays", "dispersion picks", "arrivals"))
    generator = np.random.default_rng(whole_number("seed", seed))
    share = magnitude(outliers, "1", "outliers")
    if not 0 <= share <= 1:
        raise GeotomoError(f"outliers is a fraction of the picks, not {outliers!r}")
    made_by = str(truth.attrs.get("history", "")).rpartition("\n")[2] or truth
    settings = {"truth": made_by, "noise": noise, "outliers": outliers or None, "seed": seed}
    if kind_of(data) == "arrivals":
        if forward:
            raise GeotomoError(f"arrivals take no option {next(iter(forward))}")
        return record(
            simulated_arrivals(data, truth, noise, share, outlier_size, generator),
            "simulate",
            **settings,
        )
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

    shape = velocity.shape
    gross = (generator.random(shape) < share) & velocity.notnull().values
    sizes = generator.choice([-1, 1], shape) * generator.uniform(0.5, 1.5, shape) * gross
    velocity = _disturbed(
        data, velocity, distance, noise, generator.standard_normal(shape), "noise"
    )
    velocity = _disturbed(data, velocity, distance, outlier_size, sizes, "outlier_size")
    if VARIABLES["velocity"].outside(velocity.values).any():
        raise GeotomoError(
            f"noise={noise!r} is so large that some travel times come out impossible"
        )
    result = data.assign(velocity=labelled("velocity", velocity.values, velocity.dims))
    result = result.drop_vars("is_outlier", errors="ignore").assign_attrs(synthetic=1)
    if share:
        result["is_outlier"] = labelled("is_outlier", gross, velocity.dims)
    return record(result, "simulate", **settings, **forward)


def _disturbed(
    data: xr.Dataset,
    velocity: xr.Variable,
    distance: xr.Variable,
    size: Any,
    draws: np.ndarray,
    name: str,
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
