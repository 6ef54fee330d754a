"""A data term's Jacobian against finite differences."""

from collections.abc import Mapping

import numpy as np

from geotomo.inverse.space import Model, ModelSpace
from geotomo.inverse.terms import DataTerm, change_of


def check_jacobian(
    term: DataTerm,
    space: ModelSpace,
    model: Model | None = None,
    *,
    step: float | Mapping[str, float] = 1e-4,
    tolerance: float = 1e-3,
    seed: int = 0,
) -> dict[str, float]:
    """Compare a term's Jacobian with central differences, in random directions, block by block.

    A block that the Jacobian leaves out must not change the residuals. Data of no weight are
    left out. Returns each block's error as a share of the change in the data, and raises an
    `AssertionError` that names the block if one is above `tolerance`.

    Parameters
    ----------
    model
        Values for some blocks; by default the priors' means.
    step
        The size of the change in each value: one number, or one for each block by name.

    Examples
    --------
    >>> from geotomo.inverse import Block, LinearTerm, ModelSpace
    >>> term = LinearTerm([1.0, 2.0], {"x": np.eye(2)})
    >>> check_jacobian(term, ModelSpace(x=Block(np.zeros(2))))["x"] < 1e-9
    True
    """
    generator = np.random.default_rng(seed)
    model = {name: block.mean for name, block in space.items()} | (model or {})
    at = term.linearise(model)
    model |= at.refined
    used = term.weigh(at).total > 0
    still = {name: np.zeros(block.mean.size) for name, block in space.items()}
    errors = {}
    for name, block in space.items():
        size = step[name] if isinstance(step, Mapping) else step
        direction = size * generator.standard_normal(block.mean.size)
        ahead, behind = (
            term.linearise(model | {name: block.moved(model[name], sign * direction)}, at).residual
            for sign in (1, -1)
        )
        found = (behind - ahead)[used] / 2
        claimed = np.broadcast_to(change_of(at.jacobian, still | {name: direction}), len(used))[
            used
        ]
        scale = max(np.linalg.norm(found), np.linalg.norm(claimed))
        errors[name] = float(np.linalg.norm(found - claimed) / scale) if scale else 0.0
        if not errors[name] <= tolerance:
            raise AssertionError(
                f"the Jacobian of {name!r} differs from finite differences by {errors[name]:.2%}; "
                "it must be that of the prediction, not of the residual"
            )
    return errors
