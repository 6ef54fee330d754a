"""Checkpoints from before columns had water, overtones and curvature, and how they go on.

Their digest held tables of Vp and density. Those are built here as they then were.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from geotomo.forward import column_physics
from geotomo.schema import quadratic_density
from geotomo_transdimensional.ground import USUAL_VP_VS, ColumnOptions, Ground
from geotomo_transdimensional.options import as_function
from geotomo_transdimensional.problem import Problem, Slot, column_setting


def was_possible(slots: Sequence[Slot], options: ColumnOptions) -> bool:
    """Whether such a checkpoint can have been written for these data and options."""
    names = isinstance(options.vp, str) or isinstance(options.vp_vs, str)
    names |= isinstance(options.density, str) and not options.density.strip()[:1].isdigit()
    surface = options.water_depth is not None or options.topography is not None
    overtones = any(slot.mode for slot in slots)
    return not (names or surface or overtones or options.flatten or callable(options.vp_vs))


def with_former_physics(problem: Problem, options: ColumnOptions) -> Problem:
    """A flat, dry Earth, with the quadratic density unless another was given."""
    if problem.depths is None:
        return problem
    density = "quadratic" if options.density is None else options.density
    physics = column_physics(vp_vs=options.vp_vs, vp=options.vp, density=density, flatten=False)
    dry = np.zeros(problem.grid.size)
    setting = column_setting(Ground(physics, dry, dry, None, False), problem.mesh)
    return replace(problem, physics=problem.physics._replace(**setting))


def former_digest_parts(problem: Problem, options: ColumnOptions) -> tuple[Any, ...]:
    """What stood for the physics in the digest."""
    physics = problem.physics
    curves = []
    first = 0
    for (wave, kind), members in groupby(
        problem.slots, lambda slot: (slot.labels.get("wave"), slot.labels.get("velocity_type"))
    ):
        end = first + len(list(members))
        curves.append((first, end, wave == "love", kind == "group"))
        first = end
    vs = np.linspace(physics.slowest, physics.fastest, len(physics.least_vs))
    ratio = next(one for one in (options.vp, options.vp_vs, USUAL_VP_VS) if one is not None)
    vp = np.broadcast_to(as_function("vp", ratio, proportional=True)(vs), vs.shape)
    rule = quadratic_density if options.density is None else options.density
    density = np.broadcast_to(as_function("density", rule, proportional=False)(vp), vs.shape)
    return (
        np.array([slot.labels["period"] for slot in problem.slots], float),
        np.array(curves if problem.depths is not None else []),
        np.array([vp, density, physics.least_vs]),
        physics.slowest,
        physics.fastest,
    )
