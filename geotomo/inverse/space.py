"""The unknowns of an inversion: named blocks, each with a basis and a prior."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.inverse.regularisers import regulariser

Model: TypeAlias = dict[str, np.ndarray]
"""Each block's values, by its name."""

Strengths: TypeAlias = Mapping[str, Any]
"""By name: a number, or one for each row of the prior's operator."""


@dataclass(frozen=True, eq=False)
class Prior:
    """The penalty `strength × |operator @ parameters|²`. The priors of a block add.

    Attributes
    ----------
    operator
        A dense or sparse matrix with a column for each parameter.
    strength
        A number, for a prior of known size: 1 if the operator is the inverse of a standard
        deviation. Or a name, for a strength that `solve` is given or tunes, which several priors
        may share. By default it is tuned under the block's name.
    """

    operator: Any
    strength: float | str | None = None

    @cached_property
    def _precision(self) -> np.ndarray:
        product = self.operator.T @ self.operator
        return product.toarray() if sparse.issparse(product) else product


class Block:
    """Unknowns of one kind. Their values are `mean + basis @ parameters`.

    Parameters
    ----------
    mean
        The prior's mean, and the default start: a flat array of the values that data terms see.
    priors
        Penalties on the parameters.
    basis
        A sparse matrix from the parameters to the values. By default they are the same.
    max_step
        A step that would change a value by more is shortened, as a whole.
    constrain
        A function that returns the nearest values that are allowed.

    Attributes
    ----------
    size
        The number of parameters.
    coupled
        How many parameters in a row trade off strongly, like the four of a hypocentre.
    """

    coupled = 1

    def __init__(
        self,
        mean: np.ndarray,
        *priors: Prior,
        basis: sparse.csr_array | None = None,
        max_step: float = np.inf,
        constrain: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.mean = np.asarray(mean, float)
        self.priors = priors
        self.basis = basis
        self.max_step = max_step
        self._constrain = constrain
        self.size: int = self.mean.size if basis is None else basis.shape[1]
        if any(prior.operator.shape[1] != self.size for prior in priors):
            raise GeotomoError(f"a prior needs a column for each of the {self.size:,} parameters")

    @property
    def unconstrained(self) -> bool:
        """Whether every step may be taken as it is."""
        return self._constrain is None and self.coupled == 1 and np.isinf(self.max_step)

    def offset(self, values: np.ndarray) -> np.ndarray:
        """How far some values are from the prior's mean, as a flat array."""
        return values - self.mean

    def moved(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The values after a flat step."""
        return values + step if self._constrain is None else self._constrain(values + step)

    def smooth_shapes(self, coverage: np.ndarray) -> np.ndarray:
        """Columns of parameters that the priors damp last, given how well the data see each."""
        return np.column_stack([np.ones(self.size), np.linspace(-1, 1, self.size)])


class Field(Block):
    """A smooth field with a value in each cell of a grid, row by row from the south-west.

    Its prior is the `regulariser` of that `order`, with a `strength` as for `Prior`. A
    `length`, in km, adds the next order, which smooths what is smaller than that still more.
    """

    def __init__(
        self,
        grid: Grid,
        order: int = 1,
        *,
        mean: Any = 0.0,
        strength: float | str | None = None,
        length: float = 0.0,
    ) -> None:
        operators = [regulariser(grid, order)]
        if length:
            operators.append(length * regulariser(grid, order + 1))
        mean = np.broadcast_to(np.ravel(mean), grid.size)
        super().__init__(mean, *(Prior(operator, strength) for operator in operators))
        self.grid = grid

    def smooth_shapes(self, coverage: np.ndarray) -> np.ndarray:
        """A tilt along each principal axis of the covered area."""
        centres = self.grid.centres()
        centres -= np.average(centres, axis=0, weights=coverage)
        spread, axes = np.linalg.eigh((centres.T * coverage) @ centres)
        reach = np.sqrt(max(spread[-1] / coverage.sum(), self.grid.area.min() / EARTH_RADIUS**2))
        return np.tanh(centres @ axes[:, 1:] / (2 * reach))


class ModelSpace(Mapping[str, Block]):
    """Blocks by name, whose parameters stand end to end in one vector.

    Attributes
    ----------
    size
        The length of that vector.
    slices
        Where each block's parameters stand in it.

    Examples
    --------
    >>> space = ModelSpace(slope=Block(np.zeros(1)), offsets=Block(np.zeros(3), Prior(np.eye(3))))
    >>> space.size, space.slices["offsets"], space.strength_names
    (4, slice(1, 4, None), ('offsets',))
    """

    def __init__(self, **blocks: Block) -> None:
        self._blocks = blocks
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, block in blocks.items():
            self.slices[name] = slice(self.size, self.size + block.size)
            self.size += block.size

    def __getitem__(self, name: str) -> Block:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    @cached_property
    def strength_names(self) -> tuple[str, ...]:
        """The strengths that must be given or tuned."""
        keys = (key for _, _, key in self._priors if isinstance(key, str))
        return tuple(dict.fromkeys(keys))

    def offsets(self, parameters: np.ndarray) -> Model:
        """Each block's departure from its mean, for a vector of parameters."""
        parts = {name: parameters[place] for name, place in self.slices.items()}
        for name, block in self._blocks.items():
            if block.basis is not None:
                parts[name] = block.basis @ parts[name].astype(block.basis.dtype)
        return parts

    def regulariser(self, strengths: Strengths) -> sparse.csr_array:
        """The matrix L of all priors, so that the penalty is `|L parameters|²`."""
        rows = {name: [sparse.csr_array((0, block.size))] for name, block in self.items()}
        for name, prior, strength in self._weighted(strengths):
            if np.ndim(strength):
                rows[name].append(sparse.diags_array(np.sqrt(strength)) @ prior.operator)
            elif strength > 0:
                rows[name].append(np.sqrt(strength) * sparse.csr_array(prior.operator))
        stacks = [sparse.vstack(own, "csr") for own in rows.values()]
        return stacks[0] if len(stacks) == 1 else sparse.block_diag(stacks, "csr")

    def precision(self, strengths: Strengths) -> np.ndarray:
        """`L'L`, dense."""
        total = np.zeros((self.size, self.size))
        for name, prior, strength in self._weighted(strengths):
            if isinstance(strength, np.ndarray):
                own = (prior.operator.T @ sparse.diags_array(strength) @ prior.operator).toarray()
            else:
                own = strength * prior._precision
            total[self.slices[name], self.slices[name]] += own
        return total

    def penalty(self, parameters: np.ndarray, strengths: Strengths) -> float:
        """`|L parameters|²`."""
        total = 0.0
        for name, prior, strength in self._weighted(strengths):
            rough = prior.operator @ parameters[self.slices[name]]
            total += float((strength * rough) @ rough)
        return total

    def governed_by(self, strength: str) -> "ModelSpace":
        """The same blocks with only the priors of one named strength."""
        space = ModelSpace(**self._blocks)
        vars(space)["_priors"] = [entry for entry in self._priors if entry[2] == strength]
        return space

    @cached_property
    def _priors(self) -> list[tuple[str, Prior, float | str]]:
        return [
            (name, prior, name if prior.strength is None else prior.strength)
            for name, block in self._blocks.items()
            for prior in block.priors
        ]

    def _weighted(self, strengths: Strengths) -> Iterator[tuple[str, Prior, Any]]:
        for name, prior, key in self._priors:
            yield name, prior, strengths[key] if isinstance(key, str) else key
