"""Differential times of event pairs as a data term."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geotomo.forward.body.earth import BodyRays, Earth
from geotomo.geometry.sphere import to_local
from geotomo.inverse.noise import NoiseModel, Weights
from geotomo.inverse.physics.body_times import Anomalies, Events
from geotomo.inverse.physics.differential_noise import DifferenceNoise, NoiseLevels
from geotomo.inverse.space import Model
from geotomo.inverse.terms import DataTerm, Jacobian, Linearisation
from geotomo.location.refining import moved
from geotomo.schema.differential_times import NO_EVENT, Links
from geotomo.schema.event_tables import AXES, cartesian

_RAYS_AT_ONCE = 200_000
# A Pg that is this many seconds behind the first arrival is not that arrival.
_LATER = 0.1


class LinkedEvents(Events):
    """`Events`, of which one whose step would end in the air stops at the ground.

    The rest of its step is taken, since its neighbours' steps count on that.
    """

    def moved(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The hypocentres after a step."""
        return moved(values, step.reshape(values.shape), self._surface, self._max_depth)


class RayTimes(NamedTuple):
    """The state of `DifferentialTimes` at a model.

    Attributes
    ----------
    hypocentres, origins
        Where the events are, and where each was when its rays were last traced.
    time, gradient, later
        For each distinct ray: its time from there; its derivatives east, north and down; and
        whether a crustal wave would not be the first to arrive.
    kernel
        Each ray's seconds at each node, if the velocities are unknowns.
    """

    hypocentres: np.ndarray
    origins: np.ndarray
    time: np.ndarray
    gradient: np.ndarray
    later: np.ndarray
    kernel: sparse.csr_array | None = None


@dataclass(eq=False)
class DifferentialTimes(DataTerm):
    """The difference of two events' times at a station, from the block `events`.

    Each distinct ray is traced once. The noise is learnt from the residuals: it grows with the
    events' separation, and data that share a pick or a record share their weight. Station terms
    cancel. Rows without a second event are absolute times, and have no station terms.

    Attributes
    ----------
    links
        Usable rows only, as `links[links.usable]`. Row i of `links.events` is row i of the block,
        and the origin shifts count from its origin times; `links.among(events)` sees to both.
    velocities
        A fixed `Earth`, or the `Anomalies` whose blocks make one.
    cluster
        A number for each event. Absolute times of one cluster share their stations' errors.
    retrace
        In a fixed Earth, the times of an event that has moved fewer km are only extrapolated.

    Examples
    --------
    >>> from geotomo.inverse import ModelSpace
    >>> from geotomo.location import Surface
    >>> from geotomo.studies.fault_zone import start_model, synthetic_arrivals
    >>> from geotomo.testing import check_jacobian
    >>> links = Links.of(synthetic_arrivals(events=20).tomo.differences())
    >>> term = DifferentialTimes(links, Earth.of(start_model()))
    >>> surface = Surface(links.stations[AXES].to_numpy())
    >>> events = Events(term.catalogue, surface, reach=1, max_depth=30)
    >>> check_jacobian(term, ModelSpace(events=events), tolerance=0.01)["events"] < 0.01
    True
    """

    links: Links
    velocities: Earth | Anomalies
    cluster: np.ndarray | None = None
    retrace: float = 0.0
    _latest: tuple[Linearisation, Weights, NoiseLevels] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.noise = NoiseModel(self.links.weight, rescale=True)
        self.groups = self.links.station
        self._errors = DifferenceNoise(self.links, self.cluster)

    @property
    def catalogue(self) -> np.ndarray:
        """The events as `links` has them, as rows for the block."""
        places = self.links.events[AXES].to_numpy(float)
        return np.column_stack([places, np.zeros(len(places))])

    def linearise(self, model: Model, previous: Linearisation | None = None) -> Linearisation:
        """Trace the rays from the model's hypocentres."""
        links, rays = self.links, self.links.rays
        hypocentres = model["events"]
        if isinstance(self.velocities, Earth):
            state = self._trace_moved(self.velocities, hypocentres, previous)
        else:
            earth = self.velocities.gridded(self.velocities.earth(model))
            traced = earth.trace(self._ends(hypocentres, slice(None)), kernel="time")
            later = traced.crustal_delay > _LATER
            state = RayTimes(
                hypocentres, hypocentres, traced.time, traced.gradient, later, traced.kernel
            )
        step = offsets_between(state.origins, hypocentres)[rays.event]
        arrival = state.time + np.einsum("ij,ij->i", state.gradient, step)
        arrival = np.append(arrival + hypocentres[rays.event, 3], 0)
        residual = links.time - arrival[rays.first]
        residual += arrival[rays.second]
        return Linearisation(residual, partial(self._jacobian, model, state), state)

    def weigh(self, at: Linearisation, *, fitted: bool = True) -> Weights:
        """Weights from the noise that the residuals show."""
        return self._weighed(at)[0]

    def levels(self, at: Linearisation) -> NoiseLevels:
        """That noise."""
        return self._weighed(at)[1]

    def is_later(self, at: Linearisation) -> np.ndarray:
        """Which rows have a crustal label where another wave comes first. They have no weight."""
        later = np.append(at.state.later, False)
        return self.links.crustal & (later[self.links.rays.first] | later[self.links.rays.second])

    def _weighed(self, at: Linearisation) -> tuple[Weights, NoiseLevels]:
        latest = self._latest
        if latest is None or latest[0] is not at:
            self._latest = latest = None
            places = cartesian(at.state.hypocentres)
            typical = float(np.median(at.state.time))
            found = self._errors.weigh(at.residual, places, ~self.is_later(at), typical)
            self._latest = latest = (at, *found)
        return latest[1:]

    def _ends(self, hypocentres: np.ndarray, rows: np.ndarray | slice) -> BodyRays:
        rays = self.links.rays
        stations = self.links.stations[AXES].to_numpy(float)
        source = hypocentres[rays.event[rows], :3]
        return BodyRays(source, stations[rays.station[rows]], rays.wave[rows])

    def _trace_moved(
        self, earth: Earth, hypocentres: np.ndarray, previous: Linearisation | None
    ) -> RayTimes:
        event = self.links.rays.event
        if previous is None:
            stale = np.ones(len(hypocentres), bool)
            origins = hypocentres
            time, gradient = np.empty(len(event)), np.empty((len(event), 3))
            later = np.zeros(len(event), bool)
        else:
            old = previous.state
            stale = np.linalg.norm(offsets_between(old.origins, hypocentres), axis=1) > self.retrace
            origins = np.where(stale[:, None], hypocentres, old.origins)
            time, gradient, later = old.time.copy(), old.gradient.copy(), old.later.copy()
        wanted = np.flatnonzero(stale[event])
        for first in range(0, len(wanted), _RAYS_AT_ONCE):
            rows = wanted[first : first + _RAYS_AT_ONCE]
            traced = earth.trace(self._ends(hypocentres, rows))
            time[rows] = traced.time
            gradient[rows] = traced.gradient
            later[rows] = traced.crustal_delay > _LATER
        return RayTimes(hypocentres, origins, time, gradient, later)

    def _jacobian(self, model: Model, state: RayTimes) -> Jacobian:
        rays = self.links.rays
        count = len(rays.event)
        design = np.column_stack([state.gradient, np.ones(count)])
        columns = 4 * rays.event[:, None] + np.arange(4)
        shape = count, state.hypocentres.size
        of_rays = {
            "events": sparse.csr_array(
                (design.ravel(), columns.ravel(), 4 * np.arange(count + 1)), shape
            )
        }
        if isinstance(self.velocities, Anomalies):
            of_rays |= self.velocities.jacobian(model, state.kernel, rays.wave == [[0], [1]])
        ends = np.column_stack([rays.first, rays.second])
        present = ends != NO_EVENT
        signs = np.broadcast_to(np.array([1, -1], np.float32), ends.shape)[present]
        pointers = np.append(0, np.cumsum(present.sum(axis=1)))
        subtract = sparse.csr_array((signs, ends[present], pointers), (len(ends), count))
        return {name: subtract @ matrix for name, matrix in of_rays.items()}


def offsets_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The km east, north and down from some rows of longitude, latitude and depth to others."""
    east, north = to_local(end[:, 0], end[:, 1], (start[:, 0], start[:, 1]))
    return np.column_stack([east, north, end[:, 2] - start[:, 2]])
