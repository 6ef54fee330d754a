"""The `lotos` method: its options and its loop."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import choice, warn, whole_number
from geotomo.forward import predict
from geotomo.limits import check_memory
from geotomo.location import Picks, Surface
from geotomo.progress import progress
from geotomo.schema import fingerprint, for_each_wave, magnitude
from geotomo_lotos import state as checkpoints
from geotomo_lotos.differences import link_events, split_kinds
from geotomo_lotos.iteration import Workflow
from geotomo_lotos.layered import uses_ellipsoid
from geotomo_lotos.result import build_result
from geotomo_lotos.settings import Settings, Switches, read_weight

_MOST_ORIENTATIONS = 360
_BYTES_A_SAMPLE = 300


@method(takes=("arrivals", "differential times"), gives="volume", predict=predict, several=True)
def invert(
    data: xr.Dataset | list[xr.Dataset],
    *,
    start: xr.Dataset | None = None,
    optimise_start: bool = True,
    spacing: Any = None,
    vertical_spacing: Any = None,
    grid: xr.Dataset | None = None,
    iterations: int = 5,
    orientations: int | Sequence[float] = 4,
    basis: str = "nodes",
    scheme: str = "vs",
    smoothing: float | Sequence[float] | None = None,
    vertical_smoothing: float | Sequence[float] | None = None,
    damping: float | Sequence[float] | None = None,
    smoothing_rule: str = "paired",
    station_terms: Any = None,
    max_residual: Any = None,
    update_noise: bool = True,
    min_picks: int = 6,
    max_depth: Any = 700.0,
    topography: xr.Dataset | None = None,
    shots: Any = None,
    blasts: Any = None,
    ellipsoid: bool | None = None,
    coverage: str = "weighted",
    multilevel: bool = True,
    uncertainty: bool = True,
    samples: int = 20,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """3-D Vp, Vs and Vp/Vs with relocated earthquakes, from local arrival times.

    Events are located from nothing in the starting model. Each iteration then solves for the P and
    S anomalies, hypocentres and station terms on several rotated lattices that follow ray density,
    averages them on a regular grid, and relocates with bent rays. Differential times of the same
    events may be given with the arrivals, for double-difference tomography.

    Parameters
    ----------
    start
        A 1-D model or a volume. By default a 1-D model is estimated from the picks.
    optimise_start
        First fit a 1-D start to the picks, together with the hypocentres. False keeps it fixed.
    spacing, vertical_spacing, grid
        The least distance between nodes, which is also the result's grid. By default it follows
        from the rays. A bare `spacing` is in degrees, so write "3 km".
    orientations
        How many lattices, turned evenly through 90°; or their azimuths.
    basis
        "nodes" on vertical lines, or "cells" by repeated halving.
    scheme
        Solve for Vp with "vs", or for Vp with "vp_vs" from S - P times.
    smoothing, vertical_smoothing, damping
        Dimensionless weights on the total change from the start, each one number or (P, S). By
        default `smoothing` is chosen by held-out picks, and the other two equal it.
    smoothing_rule
        "paired" takes, for P and for S, the smoothest model that predicts within one standard
        error of the best. "gain" halves one smoothing for both while that gains 3%.
    station_terms
        Their expected size in s, as one number or (P, S); 0 for none. By default half the spread
        of the first residuals.
    max_residual, max_depth, topography, shots, blasts, ellipsoid
        As in `locate`.
    update_noise
        Measure the picks' errors, and the default `max_residual`, again after each iteration.
    min_picks
        Events with fewer picks within `max_residual` are relocated, but do not shape the model.
    coverage
        "weighted" counts rays by their derivative weights. "touched" counts any touch of a node.
    multilevel
        Let LSQR change groups of nodes too, which brings it much nearer to the solution.
    uncertainty, samples
        Add standard errors from this many posterior samples, and carry them into the hypocentres.
    checkpoint
        A store written after each iteration. The same call resumes from it, to the same result,
        and one with more `iterations` goes on.
    seed
        Seeds the held-out picks and the samples.
    """
    iterations = whole_number("iterations", iterations, 1)
    samples = whole_number("samples", samples, 2)
    if uncertainty:
        check_memory(f"{samples:,} samples", _BYTES_A_SAMPLE * samples, "a few dozen are ample")
    settings = Settings(
        orientations=_azimuths(orientations),
        basis=choice("basis", basis, ("nodes", "cells")),
        ratio=choice("scheme", scheme, ("vs", "vp_vs")) == "vp_vs",
        smoothing=read_weight("smoothing", smoothing),
        vertical_smoothing=read_weight("vertical_smoothing", vertical_smoothing),
        damping=read_weight("damping", damping),
        station_terms=None
        if station_terms is None
        else for_each_wave(station_terms, "station_terms"),
        max_residual=None if max_residual is None else for_each_wave(max_residual, "max_residual"),
        min_picks=whole_number("min_picks", min_picks, 5),
        max_depth=magnitude(max_depth, "km", "max_depth", positive=True),
        seed=whole_number("seed", seed),
    )
    switches = Switches(
        optimise_start=optimise_start,
        update_noise=update_noise,
        smoothing_rule=choice("smoothing_rule", smoothing_rule, ("paired", "gain")),
        ellipsoid=uses_ellipsoid(start, ellipsoid),
        multilevel=multilevel,
    )
    coverage = choice("coverage", coverage, ("weighted", "touched"))
    data, differences = split_kinds(data)
    picks = Picks.of(data, shots, blasts)
    links = link_events(differences, data, picks) if differences else None
    _check_waves(picks, settings.ratio)
    workflow = Workflow(picks, Surface(picks.receiver, topography), settings, switches, links)
    gridding = {"spacing": spacing, "vertical_spacing": vertical_spacing, "grid": grid}
    state, identity = None, ""
    if checkpoint is not None:
        identity = _identity(workflow, start, topography, *gridding.values())
        state = checkpoints.read(checkpoint, identity)
    state = state or workflow.begin(start, gridding)
    done = len(state.notes["rows"]) - 1
    if done > iterations:
        raise GeotomoError(f"the checkpoint is already past iteration {iterations}, at {done}")

    pairs = workflow.parameters(state)
    with progress("iterating", iterations - done) as advance:
        for _ in range(done, iterations):
            state = workflow.advance(state, pairs)
            if checkpoint is not None:
                checkpoints.write(state, checkpoint, identity)
            advance()
    return build_result(
        data,
        workflow,
        state,
        pairs,
        samples=samples if uncertainty else 0,
        weighted=coverage == "weighted",
    )


def _check_waves(picks: Picks, ratio: bool) -> None:
    for wave, name in enumerate("PS"):
        if picks.weight[picks.wave == wave].any():
            continue
        if ratio:
            raise GeotomoError(f"scheme='vp_vs' needs S - P times, and there are no {name} picks")
        warn(
            f"there are no usable {name} picks: v{name.lower()} and dv{name.lower()} are the "
            "start's, and vp_vs shows only the other wave's anomaly"
        )


def _identity(workflow: Workflow, *inputs: Any) -> str:
    """What a checkpoint knows its own run by."""
    picks, links, switches = workflow.picks, workflow.links, workflow.switches
    arrays = [getattr(picks, name) for name in picks.__dataclass_fields__]
    arrays = [array for array in arrays if array is not None]
    if links is not None:
        arrays += [links.first, links.second, links.station, links.wave, links.time, links.weight]
    # With every switch off, the identity is that of checkpoints from before there were any.
    later = [] if switches == Switches() else [switches]
    return fingerprint(*arrays, workflow.settings, *inputs, *later)


def _azimuths(orientations: Any) -> tuple[float, ...]:
    if isinstance(orientations, int | np.integer):
        if whole_number("orientations", orientations, 1) > _MOST_ORIENTATIONS:
            raise GeotomoError(
                f"orientations is {orientations:,}, each a whole inversion; the limit is "
                f"{_MOST_ORIENTATIONS}, and 4 are ample"
            )
        return tuple(np.arange(orientations) * 90 / orientations)
    if not np.ndim(orientations) or not len(orientations):
        raise GeotomoError(
            f"orientations must be a count or a list of azimuths, not {orientations!r}"
        )
    return tuple(magnitude(azimuth, "deg", "orientations") for azimuth in orientations)
