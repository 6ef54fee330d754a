"""Predicted data: the choice of the forward model that suits a model and its rays."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from geotomo.discovery import Method
from geotomo.errors import GeotomoError
from geotomo.forward.body.differential import linked_times
from geotomo.forward.body.times import arrival_times
from geotomo.forward.map_times import map_times
from geotomo.forward.modes.curves import dispersion
from geotomo.forward.plugins import forward_model_of, predict_with
from geotomo.forward.site_terms import with_site_terms
from geotomo.schema.event_tables import has_event_table
from geotomo.schema.kinds import PLUGIN_KINDS, kind_of
from geotomo.schema.registry import KERNEL_CONTEXT
from geotomo.schema.validation import validate


def predict(
    model: xr.Dataset,
    rays: xr.Dataset,
    *,
    fresnel: bool | None = None,
    through: xr.Dataset | None = None,
    outside: str = "error",
    relocated: bool = True,
    ellipsoid: bool | None = None,
    method: str | Method | None = None,
) -> xr.DataArray:
    """Travel times, in s, through a model along any rays, under the rays' labels.

    Picks get a time at each of their periods, whether or not it was measured; bare rays get one
    at each of the map's. A ray through a masked (NaN) cell gets NaN. A volume gives picks
    the times through its own dispersion maps.

    Arrivals get their first-arrival time through a 1-D model or a volume. Beyond a volume's edges
    its anomalies are carried outwards, and masked cells have its 1-D model's velocity.
    Differential times get the difference of their two events' times.

    Those cells, rays wholly outside a volume, and picks that get NaN are counted in warnings.

    The result of a method with its own forward model is predicted by that. A plugin's own kind of
    data is predicted in its own units. A result with physics that no forward model here holds is
    refused.

    Parameters
    ----------
    fresnel
        Average over Fresnel zones (see `kernel`). By default, if the map was made with them.
    through
        A map to bend the rays through: the model itself, or the phase-velocity map for a model of
        group velocity. A phase map that was made with bent rays bends them by default.
    outside
        What a ray that leaves the map gets: an "error" that names it, "nan", or the time with
        the map's edge values carried outwards ("extend").
    relocated
        For the arrivals that a result was made from, or others of its events: use its hypocentres,
        origin times and station terms, so that `travel_time` less the prediction is the residual.
        For a map: add its terms of the stations and events that it knows.
    ellipsoid
        For arrivals: WGS84, or False for a sphere. By default a result's own, and otherwise WGS84.
    method
        The method whose forward model to use, for a model that it did not make, such as a test
        model.
    """
    given = PredictOptions(
        fresnel=fresnel, through=through, outside=outside, relocated=relocated, ellipsoid=ellipsoid
    )
    if own := forward_model_of(model, method):
        return predict_with(own, model, rays, given.changed())
    predictor = _PREDICTORS.get((kind_of(model), kind_of(rays) == "dispersion picks"), _through_map)
    return predictor(model, rays, given)


@dataclass(frozen=True)
class PredictOptions:
    """The options of `predict`, with their defaults."""

    fresnel: bool | None = None
    through: xr.Dataset | None = None
    outside: str = "error"
    relocated: bool = True
    ellipsoid: bool | None = None

    def changed(self) -> dict[str, Any]:
        """Those that are not at their default."""
        return {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, xr.Dataset) or value != getattr(PredictOptions, name)
        }


def _through_map(model: xr.Dataset, rays: xr.Dataset, options: PredictOptions) -> xr.DataArray:
    if kind_of(model) in PLUGIN_KINDS:
        raise GeotomoError(
            f"geotomo has no forward model for {kind_of(model)}; name the method that has, as "
            "method=, or declare one with @gt.method(predict=...)"
        )
    return map_times(
        model,
        rays,
        fresnel=options.fresnel,
        through=options.through,
        outside=options.outside,
        site_terms=options.relocated,
    )


def _through_maps_of_volume(
    model: xr.Dataset, rays: xr.Dataset, options: PredictOptions
) -> xr.DataArray:
    if "predicted_velocity" in model.coords and "draw" in model.coords:
        return _through_map(_mean_maps(model), rays, options)
    axes = [name for name in ("wave", "velocity_type") if name in rays.coords]
    kinds = {name: rays[name].values.tolist() for name in axes}
    maps = dispersion(model, rays["period"].values, **kinds)
    return _through_map(with_site_terms(maps, model), rays, options)


def _body_wave_times(model: xr.Dataset, rays: xr.Dataset, options: PredictOptions) -> xr.DataArray:
    if has_event_table(rays) or has_event_table(model):
        return linked_times(model, rays, options.relocated, options.ellipsoid)
    return arrival_times(model, validate(rays, "arrivals"), options.relocated, options.ellipsoid)


def _refuse_1d_model(model: xr.Dataset, rays: xr.Dataset, options: PredictOptions) -> xr.DataArray:
    raise GeotomoError("a 1-D model has no map; use tomo.dispersion(periods) for its velocities")


# By the model's kind, and whether the rays are dispersion picks. All else is taken as a map.
_PREDICTORS = {
    ("volume", True): _through_maps_of_volume,
    ("volume", False): _body_wave_times,
    ("1-D model", True): _refuse_1d_model,
    ("1-D model", False): _body_wave_times,
}


def _mean_maps(model: xr.Dataset) -> xr.Dataset:
    """A sampled volume's maps: the mean of its samples', not those of its smooth mean."""
    velocity = model["predicted_velocity"].where(model["vs"].notnull().any("depth").variable)
    kept = (*velocity.dims, "period", "wave", "velocity_type", *KERNEL_CONTEXT)
    others = [name for name in velocity.coords if name not in kept]
    return velocity.drop_vars(others).to_dataset(name="velocity")
