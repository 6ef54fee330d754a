"""Relative relocation of earthquakes by double differences."""

import xarray as xr

import geotomo as gt
from geotomo.errors import choice, whole_number
from geotomo.forward import Earth, predict
from geotomo.location import Surface
from geotomo.schema import magnitude
from geotomo_double_difference.errors import estimate_errors, usual_velocity_error
from geotomo_double_difference.network import AXES, build_network, complete_data
from geotomo_double_difference.results import build_result
from geotomo_double_difference.stepping import Relocator

__all__ = ["invert"]


@gt.method(
    takes=("differential times", "arrivals"),
    gives=("1-D model", "volume"),
    predict=predict,
    several=True,
)
def invert(
    data: list[xr.Dataset],
    *,
    start: xr.Dataset | None = None,
    centroid: str = "auto",
    min_links: int = 6,
    iterations: int = 50,
    topography: xr.Dataset | None = None,
    ellipsoid: bool | None = None,
    uncertainty: bool = True,
    velocity_error: float | str | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Relocate earthquakes relative to each other, from any mix of differential and absolute times.

    It minimises the weighted double differences, `(t1 - t2) observed - (t1 - t2) predicted`, of
    event pairs at common stations. The weights are learnt from the residuals, so there is no
    schedule to write. Arrivals give absolute times, and also their differences unless differences
    of picks are among the data. The result is the velocity model, which does not change, with the
    events in `tomo.events()`. Errors are relative to the centroid of each event's cluster.

    The method is that of Waldhauser and Ellsworth (2000), Bull. Seismol. Soc. Am. 90, 1353-1368.

    Parameters
    ----------
    start
        A 1-D model or a volume. Without one, arrivals are needed, to find a 1-D model from.
    centroid
        Differences hardly fix a cluster's mean position and origin time. With "auto", absolute
        times do if it has any. With "fixed", or without them, these stay as the catalogue has them.
    min_links
        The P and S times, at three stations or more, that join two events into one cluster.
    iterations
        The most that are taken.
    topography
        A grid of `elevation`, above which no event may lie. By default the stations give it.
    ellipsoid
        As in `locate`.
    uncertainty
        Give standard errors.
    velocity_error
        How wrong the velocity at the sources may be, such as "3%". Each cluster's shape is
        as uncertain. By default it is judged from how the residuals grow with separation.
    seed
        Seeds the samples behind the errors.
    """
    centroid = choice("centroid", centroid, ("auto", "fixed"))
    whole_number("iterations", iterations, 1)
    whole_number("seed", seed)
    share = None if velocity_error is None else magnitude(velocity_error, "1", "velocity_error")
    if share is not None and not 0 <= share < 1:
        raise gt.GeotomoError(f"velocity_error is a share, such as '3%', not {velocity_error!r}")
    start = _find_model(data) if start is None else start
    earth = Earth.of(start, ellipsoid)
    min_links = whole_number("min_links", min_links, 4)
    network = build_network(complete_data(data, start), min_links, anchored=centroid == "auto")
    surface = Surface(network.links.stations[AXES].dropna().to_numpy(float), topography)
    found = Relocator(network, earth, surface).run(iterations)
    share = usual_velocity_error(found, earth) if share is None else share
    errors = estimate_errors(network, found, share, seed) if uncertainty else None
    result = build_result(start, data, network, found, errors)
    return result.assign_coords(source_velocity_error=share, ellipsoid=earth.ellipsoid)


def _find_model(data: list[xr.Dataset]) -> xr.Dataset:
    arrivals = [one for one in data if "travel_time" in one]
    if not arrivals:
        raise gt.GeotomoError(
            "differential times do not give the velocities; give start=, a 1-D model or a volume, "
            "such as gt.read('hypoDD.inp')"
        )
    return gt.invert(arrivals, "minimum_1d")
