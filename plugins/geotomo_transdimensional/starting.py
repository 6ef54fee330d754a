"""Where a chain begins."""

from dataclasses import replace

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.geometry import from_local
from geotomo_transdimensional.chains import Chain, Schedule, allocate_draws
from geotomo_transdimensional.columns import PHASE, SLOWNESS, lay_columns, solve_columns
from geotomo_transdimensional.delayed_acceptance import tile_profiles
from geotomo_transdimensional.problem import Problem, origin_of
from geotomo_transdimensional.state import HIGH, LOW, MOVES, Model, Picks, Plan
from geotomo_transdimensional.stepping import take_steps
from geotomo_transdimensional.voronoi import NUCLEUS_VELOCITY, X, Y, Z

_FIRST_SIZES = (0.1, 0.05, np.nan, np.nan, 0.3)
_LAYERS = 8
# Steps by inverse powers of the plastic number cover a square without clumps.
_EVEN_STRIDE = 1.324717957 ** -np.array([1.0, 2.0])
_SURFACE = ("top_level", "floor", "water")
_PROFILE_STEPS = 10_000, 200_000


def new_chain(
    problem: Problem, schedule: Schedule, number: int, start: xr.DataArray | None
) -> Chain:
    """In 3-D, flat layers that follow a `start` or a profile of the chain's own. For a map, many
    cells at random places in a `start`, or a few from the prior."""
    generator = np.random.default_rng([schedule.seed, number])
    prior = problem.prior
    physics = problem.physics
    stacked = problem.depths is not None and not problem.prior_only
    fitted = stacked or start is not None
    # Needless cells die sooner than needed ones are born, once a model fits.
    shares = (0, 1) if problem.prior_only else (0.3, 0.6) if fitted else (0, 0.04)
    count = prior.min_cells + round(
        (prior.max_cells - prior.min_cells) * generator.uniform(*shares)
    )
    nuclei = _from_prior(problem, count, generator)
    if stacked:
        _stack(problem, nuclei, start, schedule.burn_in, generator)
    elif start is not None:
        nuclei[:, NUCLEUS_VELOCITY] = _nearest_values(
            problem, start, *nuclei[:, :NUCLEUS_VELOCITY].T
        )
    nuclei[:, NUCLEUS_VELOCITY] = np.clip(
        nuclei[:, NUCLEUS_VELOCITY], physics.slowest, physics.fastest
    )
    noise = generator.uniform(prior.noise[:, LOW], prior.noise[:, HIGH], (len(problem.slots), 2))
    if fitted:
        # Under the prior's great noise a start would be forgotten in the first steps.
        noise = prior.noise[:, LOW] + 0.02 * (noise - prior.noise[:, LOW])
    if problem.depths is not None:
        _make_allowed(problem, nuclei, gradually=fitted)
    nothing = allocate_draws(problem, 0)
    return Chain(
        position=np.array([0, schedule.thin, count]),
        nuclei=np.pad(nuclei, [(0, prior.max_cells - count), (0, 0)]),
        noise=noise,
        sizes=np.array(_FIRST_SIZES),
        tallies=np.zeros((len(MOVES), 3)),
        latest=np.full(2, np.nan),
        drawn_nuclei=nothing.nuclei,
        drawn_noise=nothing.noise,
        drawn_scores=nothing.scores,
        profiles=np.empty((0, len(problem.mesh.z))),
    )


def _from_prior(problem: Problem, count: int, generator: np.random.Generator) -> np.ndarray:
    limits = np.vstack([problem.prior.box, [problem.physics.slowest, problem.physics.fastest]])
    return generator.uniform(limits[:, 0], limits[:, 1], (count, 4))


def _nearest_values(
    problem: Problem, start: xr.DataArray, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """The values of a start that are nearest to some points."""
    x, y, z = np.broadcast_arrays(x, y, z)
    longitude, latitude = from_local(x, y, origin_of(problem.grid))
    places = {
        "longitude": problem.grid.unwrap(longitude),
        "latitude": latitude,
        "depth": z / problem.stretch,
    }
    points = {axis: xr.Variable("point", places[str(axis)].ravel()) for axis in start.dims}
    return start.sel(points, method="nearest").values.reshape(x.shape)


def _stack(
    problem: Problem,
    nuclei: np.ndarray,
    start: xr.DataArray | None,
    burn_in: int,
    generator: np.random.Generator,
) -> None:
    """Rearrange nuclei in vertical stacks that share their depths, so that layers are flat.

    Scattered nuclei would give steep, ragged layers, which a chain takes long to level.
    """
    levels = problem.mesh.z
    layers = min(_LAYERS, round(len(nuclei) ** 0.5), len(levels))
    stack, layer = np.divmod(np.arange(len(nuclei)), layers)
    west_south, east_north = problem.prior.box[:Z].T
    shares = (generator.random(2) + stack[:, None] * _EVEN_STRIDE) % 1
    places = west_south + shares * (east_north - west_south)
    # An incomplete stack would tilt the layers, unless it stood right beside a whole one.
    spare = stack == len(nuclei) // layers
    places[spare] += 0.999 * (places[0] - places[spare])
    # Layers thicken with depth, as resolution fades.
    depths = levels[-1] * ((np.arange(layers) + generator.random(layers)) / layers) ** 1.5

    if start is None:
        profiles = _own_profile(problem, int(np.clip(burn_in, *_PROFILE_STEPS)), generator)
    else:
        profiles = _nearest_values(problem, start, places[:, [X]], places[:, [Y]], levels)
    apart = np.abs(depths[:, None] - levels)
    within = (apart == apart.min(axis=0)) | (apart == apart.min(axis=1, keepdims=True))
    nuclei[:, :Z] = places
    nuclei[:, Z] = depths[layer]
    nuclei[:, NUCLEUS_VELOCITY] = (within[layer] * profiles).sum(axis=1) / within[layer].sum(axis=1)


def _make_allowed(problem: Problem, nuclei: np.ndarray, gradually: bool) -> None:
    """Sort velocities by their nuclei's depth, so that they rise down every column; `gradually`,
    only as far as the low-velocity rule and the existence of every mode need."""
    given = nuclei[:, NUCLEUS_VELOCITY].copy()
    rising = np.sort(given)[np.argsort(np.argsort(nuclei[:, Z], kind="stable"))]
    model = (problem.mesh, problem.physics, nuclei)
    every = np.full(len(problem.mesh.x), PHASE)
    for share in np.linspace(0, 1, 11) if gradually else [1]:
        nuclei[:, NUCLEUS_VELOCITY] = given + share * (rising - given)
        columns, allowed = lay_columns(*model, len(nuclei))
        if allowed and (share == 1 or solve_columns(*model, columns, every)):
            return
    raise GeotomoError("the low_velocity rule forbids even a model whose Vs rises with depth")


def _own_profile(problem: Problem, steps: int, generator: np.random.Generator) -> np.ndarray:
    """Vs by level that fits the mean dispersion curve, from a chain of one column.

    That chain is cheap enough to be cooled slowly from the prior, and to roam among layerings that
    the data cannot tell apart, as one in 3-D cannot.
    """
    slots = len(problem.slots)
    slowness = [picks.time / picks.distance for _, picks in problem.slots]
    mean = np.array([one.mean() for one in slowness])
    # Loose, since no 1-D model need match the mean curve of an earth that varies.
    error = 0.1 * np.median([one.std() / one.mean() for one in slowness]) + 1e-3
    mesh = problem.mesh._replace(
        x=np.zeros(1),
        y=np.zeros(1),
        members=np.arange(1),
        first=np.arange(2),
        boxes=np.zeros((1, 4)),
    )
    box = problem.prior.box * [[0], [0], [1]]
    noise = np.array([[error, error], [0, 0]])
    prior = problem.prior._replace(box=box, noise=noise, min_cells=1, max_cells=_LAYERS)
    typical = np.argsort(problem.physics.floor)[[problem.grid.size // 2]]
    surface = {name: getattr(problem.physics, name)[typical] for name in _SURFACE}
    physics = problem.physics._replace(**surface)
    column = replace(problem, mesh=mesh, physics=physics, prior=prior)
    picks = Picks(
        time=mean,
        first=np.arange(slots + 1),
        pointers=np.arange(slots + 1),
        pick=np.arange(slots, dtype=np.int32),
        length=np.ones(slots),
        crossed=np.ones(1, dtype=bool),
    )

    nuclei = _from_prior(column, _LAYERS, generator)
    if problem.first_profile is not None:
        vs = np.interp(nuclei[:, Z] / problem.stretch - physics.floor, *problem.first_profile)
        nuclei[:, NUCLEUS_VELOCITY] = np.clip(vs, physics.slowest, physics.fastest)
    _make_allowed(column, nuclei, gradually=False)
    columns, _ = lay_columns(mesh, physics, nuclei, _LAYERS)
    solve_columns(mesh, physics, nuclei, columns, np.full(1, SLOWNESS))
    model = Model(
        nuclei=nuclei,
        rows=np.arange(_LAYERS),
        cell_count=np.array([_LAYERS]),
        noise=np.tile(noise[:, LOW], (slots, 1)),
        columns=columns,
        residual=mean - columns.slowness[0],
    )
    # The error falls from a tenth of the slowness, and rests for the last quarter.
    heat = np.maximum(np.linspace(1, -1 / 3, steps), 0)
    plan = Plan(
        adapt=np.full(steps, 0.05),
        power=min(error / 0.1, 1) ** (2 * heat),
        keep=np.zeros(steps, dtype=bool),
    )
    take_steps(
        mesh=mesh,
        physics=physics,
        picks=picks,
        prior=prior,
        model=model,
        kernels=np.empty((0, 0, 0)),
        plan=plan,
        sizes=np.array(_FIRST_SIZES),
        tallies=np.zeros((len(MOVES), 3)),
        draws=allocate_draws(column, 0),
        seed=int(generator.integers(2**32)),
    )
    return tile_profiles(mesh, columns.runs, nuclei)[0]
