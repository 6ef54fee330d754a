"""The one Gauss-Newton loop, with robust reweighting and tuning, over any blocks and terms."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from geotomo.errors import GeotomoError, choice, unknown, whole_number
from geotomo.inverse.folds import Folds
from geotomo.inverse.linear.stacking import SOLVERS, joined, stack
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.noise import Weights
from geotomo.inverse.offsets import Offsets
from geotomo.inverse.regression import Regression
from geotomo.inverse.space import Model, ModelSpace
from geotomo.inverse.terms import DataTerm, Linearisation
from geotomo.inverse.tuning import RULES, Limit, Tuning
from geotomo.parallel import run_all
from geotomo.progress import progress


@dataclass(frozen=True)
class Stepping:
    """How `solve` steps through a nonlinear problem.

    Attributes
    ----------
    iterations
        The most that are taken, counting those of a `start` that is a solution.
    line_search
        The shares of a step that are tried, until one lowers the cost. With none, every
        iteration is taken, whatever it does to the cost.
    relaxation
        The share of each step after the first that is taken.
    settled
        The search ends when the cost falls by less than this share.
    solver
        "dense", "cg" (conjugate gradients, for sparse or streamed maps) or "lsqr" (for volumes).
        "auto" goes by the Jacobians and the blocks. A problem with a structure of its own may give
        a function from a solution to its `LinearSystem`.
    tolerance
        Of LSQR.
    progress
        False shows no bar, for problems that are solved by the thousand.
    """

    iterations: int = 25
    line_search: tuple[float, ...] = (1, 0.5, 0.2, 0.05)
    relaxation: float = 1.0
    settled: float = 1e-3
    solver: str | Callable[["Solution"], LinearSystem] = "auto"
    tolerance: float = 1e-4
    progress: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    """A model, and all that led to it. `solve` goes on from one that is given as `start`.

    Attributes
    ----------
    model
        Each block's values, by name.
    linearisations, weights
        For each term: its residuals and Jacobian at the model, and its weights.
    parameters
        The vector of each model space.
    strengths
        Those that were given or tuned, by name.
    best_strengths
        Those that predicted best, where the rule chose smoother ones.
    error_strengths
        Those for the errors, where the data only set a bound on the structure.
    curves, limits
        For each tuned strength: its trade-off curve, and the limits that its search met.
    iterations
        How many steps were taken.
    settled
        Whether the cost stopped falling.
    converged
        Whether the last linear solution did.
    problem
        The spaces, terms and stepping that it solves, for `appraise`.
    """

    model: Model
    linearisations: Sequence[Linearisation] = ()
    weights: Sequence[Weights] = ()
    parameters: Sequence[np.ndarray] = ()
    strengths: Mapping[str, Any] = field(default_factory=dict)
    best_strengths: Mapping[str, float] = field(default_factory=dict)
    error_strengths: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, dict[str, np.ndarray]] = field(default_factory=dict)
    limits: Mapping[str, Sequence[Limit]] = field(default_factory=dict)
    iterations: int = 0
    settled: bool = False
    converged: bool = True
    problem: Any = None

    @property
    def residuals(self) -> list[np.ndarray]:
        """Observed minus predicted, for each term."""
        return [at.residual for at in self.linearisations]

    @property
    def doubts(self) -> list[str]:
        """Phrases for a result's status; none if all is well."""
        doubts = [
            f"{name}: {limit}" if len(self.limits) > 1 else str(limit)
            for name, limits in self.limits.items()
            for limit in limits
        ]
        if not self.converged:
            doubts.append("the solver did not converge")
        if not self.settled and self.problem.stepping.line_search:
            doubts.append(f"the misfit was still falling after {self.iterations} iterations")
        return doubts


_USUAL_TUNING = Tuning()
_USUAL_STEPPING = Stepping()


def solve(
    space: ModelSpace | Sequence[ModelSpace],
    terms: Sequence[DataTerm],
    *,
    start: Model | Solution | None = None,
    strengths: Mapping[str, float] | None = None,
    tuning: Tuning = _USUAL_TUNING,
    stepping: Stepping = _USUAL_STEPPING,
    callback: Callable[[Solution], None] | None = None,
) -> Solution:
    """The model that minimises the terms' weighted misfits plus the priors' penalties.

    Linear terms are solved at once, and reweighted until their weights settle. Others are
    linearised and reweighted at each Gauss-Newton step.

    Parameters
    ----------
    space
        The unknowns. Several spaces give the same blocks different bases, such as rotated grids,
        and their steps are averaged.
    start
        Values for some blocks, by default the priors' means; or a solution to go on from.
    strengths
        Values for the priors' named strengths. The others are tuned, at the first step.
    callback
        Gets the solution after each step, as for a checkpoint.

    Examples
    --------
    >>> from geotomo.inverse import Block, LinearTerm
    >>> x = np.arange(20.0)
    >>> y = np.where(x == 7, 99, 2 * x + 1 + 0.01 * np.cos(5 * x))  # with one blunder
    >>> term = LinearTerm(y, {"line": np.column_stack([x, np.ones(20)])})
    >>> solve(ModelSpace(line=Block(np.zeros(2))), [term]).model["line"].round(2)
    array([2., 1.])
    """
    problem = Problem([space] if isinstance(space, ModelSpace) else list(space), terms, stepping)
    solution = problem.begin(start, strengths or {})
    bar = progress("solving") if stepping.progress else nullcontext(lambda: None)
    with bar as advance:
        if problem.linear:
            return problem.solve_linear(solution, tuning, advance)
        while solution.iterations < stepping.iterations and not solution.settled:
            if problem.untuned(solution):
                solution = problem.tuned(solution, tuning, advance)
            targets, converged = problem.targets(solution)
            before = solution.iterations
            if not stepping.line_search:
                # Jacobians are large, and these will not be needed again.
                for at in solution.linearisations:
                    vars(at).pop("jacobian", None)
            solution = problem.stepped(solution, targets, converged)
            if callback is not None and solution.iterations > before:
                callback(solution)
            advance()
    return solution


class Problem:
    """What stays the same from step to step."""

    def __init__(
        self, spaces: list[ModelSpace], terms: Sequence[DataTerm], stepping: Stepping
    ) -> None:
        if not terms or not spaces[0].size:
            raise GeotomoError("an inversion needs at least one data term and one unknown")
        whole_number("iterations", stepping.iterations, 1)
        if not callable(stepping.solver):
            choice("solver", stepping.solver, SOLVERS)
        self.spaces = spaces
        self.space = spaces[0]
        self.terms = terms
        self.stepping = stepping
        free = all(block.unconstrained for block in self.space.values())
        self.linear = free and len(spaces) == 1 and all(term.linear for term in terms)
        self._fixed_system: LinearSystem | None = None

    def begin(self, start: Model | Solution | None, strengths: Mapping[str, float]) -> Solution:
        if not isinstance(start, Solution):
            start = Solution(dict(start or {}))
        for name in start.model.keys() - self.space.keys():
            raise unknown("block", name, self.space)
        for name in strengths.keys() - {*self.space.strength_names}:
            raise unknown("strength", name, self.space.strength_names)
        model = {name: start.model.get(name, block.mean) for name, block in self.space.items()}
        linearisations = start.linearisations
        if not linearisations:
            model, linearisations = self._linearised(model, [None] * len(self.terms))
        guesses = start.parameters or [np.zeros(space.size) for space in self.spaces]
        return replace(
            start,
            model=model,
            linearisations=linearisations,
            weights=(self.linear and start.weights)
            or self._weights(linearisations, fitted=start.iterations > 0),
            parameters=self._parameters(model, guesses),
            strengths={**start.strengths, **strengths},
            settled=False,
            problem=self,
        )

    def system(self, solution: Solution, number: int = 0) -> LinearSystem:
        """The linear system about a solution, in one of the spaces."""
        if callable(self.stepping.solver):
            return self.stepping.solver(solution)
        system = self._fixed_system or stack(
            self.spaces[number],
            self.terms,
            solution.linearisations,
            solution.model,
            guess=solution.parameters[number],
            solver=self.stepping.solver,
            tolerance=self.stepping.tolerance,
        )
        self._fixed_system = system if self.linear else None
        return system

    def untuned(self, solution: Solution) -> list[str]:
        return [name for name in self.space.strength_names if name not in solution.strengths]

    def tuned(self, solution: Solution, tuning: Tuning, advance: Callable[[], None]) -> Solution:
        """With the missing strengths chosen by how well one step predicts held-out data."""
        regression = Regression(self.system(solution, -1), None, advance)
        return self._tuned(solution, regression, total_of(solution.weights), tuning)[0]

    def solve_linear(
        self, solution: Solution, tuning: Tuning, advance: Callable[[], None]
    ) -> Solution:
        system, weights = self.system(solution), list(solution.weights)
        derivatives = [at.derivatives for at in solution.linearisations]
        ends = np.cumsum([len(at.residual) for at in solution.linearisations])[:-1]
        solution = replace(solution, linearisations=(), weights=())

        def at_residual(residual: np.ndarray) -> list[Linearisation]:
            return list(map(Linearisation, np.split(residual, ends), derivatives))

        def weigh(residual: np.ndarray) -> np.ndarray:
            weights.clear()
            weights.extend(self._weights(at_residual(residual)))
            return total_of(weights)

        adapts = any(term.noise.adapts for term in self.terms)
        total = total_of(weights)
        offsets = {
            name: np.full(block.size, np.median(total) / block.scale**2)
            for name, block in self.space.items()
            if isinstance(block, Offsets) and name in self.untuned(solution)
        }
        # They start as large as the noise, from where a gross one can grow and the rest shrink.
        solution = replace(solution, strengths={**solution.strengths, **offsets})
        rescaled = any(term.noise.rescale for term in self.terms)
        regression = Regression(
            system,
            weigh if adapts else None,
            advance,
            list(offsets),
            rescaled,
            solution.iterations > 0,
        )
        if self.untuned(solution):
            tuning = self._with_folds(tuning, weights)
            solution, total = self._tuned(solution, regression, total, tuning)
        strengths = dict(solution.strengths)
        # Going on from a solution is for large problems, where a close one costs most of the time.
        rough = solution.iterations > 0
        fit = system.fit(regression.reweight(total, strengths), strengths, rough=rough)
        departures = self.space.offsets(fit.model)
        return replace(
            solution,
            model={name: block.mean + departures[name] for name, block in self.space.items()},
            linearisations=at_residual(fit.residual),
            weights=weights,
            strengths=strengths,
            parameters=[fit.model],
            iterations=solution.iterations + 1,
            settled=True,
            converged=fit.converged,
        )

    def targets(self, solution: Solution) -> tuple[list[np.ndarray], bool]:
        """Each space's parameters after a whole step, and whether its solver converged."""
        weights = total_of(solution.weights)

        def target(number: int) -> tuple[np.ndarray, bool]:
            return self.system(solution, number).step(weights, solution.strengths)

        if len(self.spaces) == 1:
            found = [target(0)]
        else:
            for at in solution.linearisations:
                _ = at.jacobian  # once, not in each thread
            found = run_all([partial(target, at) for at in range(len(self.spaces))], "solving")
        return [parameters for parameters, _ in found], all(done for _, done in found)

    def stepped(self, solution: Solution, targets: list[np.ndarray], converged: bool) -> Solution:
        """The solution after as much of a step as lowers the cost."""
        stepping = self.stepping
        step, length = self._step(solution, targets)
        relaxation = stepping.relaxation if solution.iterations else 1.0
        before = self._cost(solution, solution.linearisations, solution.parameters)
        for share in stepping.line_search or (1.0,):
            share *= length
            moved = {
                name: block.moved(solution.model[name], share * relaxation * step[name])
                for name, block in self.space.items()
            }
            model, linearisations = self._linearised(moved, solution.linearisations)
            pairs = zip(solution.parameters, targets, strict=True)
            parameters = self._parameters(model, [old + share * (new - old) for old, new in pairs])
            gain = before - self._cost(solution, linearisations, parameters)
            if gain > 0 or not stepping.line_search:
                settled = bool(stepping.line_search) and gain < stepping.settled * max(before, 1)
                if settled:  # the last Jacobians then serve for the errors too
                    for new, old in zip(linearisations, solution.linearisations, strict=True):
                        vars(new)["jacobian"] = old.jacobian
                return replace(
                    solution,
                    model=model,
                    linearisations=linearisations,
                    weights=self._weights(linearisations),
                    parameters=parameters,
                    iterations=solution.iterations + 1,
                    settled=settled,
                    converged=converged,
                )
        return replace(solution, settled=True, converged=converged)

    def _step(self, solution: Solution, targets: list[np.ndarray]) -> tuple[Model, float]:
        """The mean step of the spaces, and the share of it that no block finds too long."""
        offsets = [space.offsets(one) for space, one in zip(self.spaces, targets, strict=True)]
        step, length = {}, 1.0
        for name, block in self.space.items():
            mean = sum(one[name] for one in offsets) / len(offsets)
            step[name] = mean - block.offset(solution.model[name])
            if np.isfinite(block.max_step) and (largest := np.abs(step[name]).max()) > 0:
                length = min(length, block.max_step / largest)
        return step, length

    def _cost(
        self,
        solution: Solution,
        linearisations: Sequence[Linearisation],
        parameters: Sequence[np.ndarray],
    ) -> float:
        """Under the solution's weights and strengths."""
        if not self.stepping.line_search:
            return 0.0
        cost = 0.0
        for term, weights, at in zip(self.terms, solution.weights, linearisations, strict=True):
            if term.whiten:
                cost += float(np.sum((term.whiten(weights.total) @ at.residual) ** 2))
            else:
                cost += weights.cost(at.residual)
        for space, own in zip(self.spaces, parameters, strict=True):
            cost += space.penalty(own, solution.strengths) / len(self.spaces)
        return cost

    def _linearised(
        self, model: Model, previous: Sequence[Linearisation | None]
    ) -> tuple[Model, list[Linearisation]]:
        linearisations = []
        for term, nearby in zip(self.terms, previous, strict=True):
            linearisations.append(term.linearise(model, nearby))
            model = model | linearisations[-1].refined
        return model, linearisations

    def _weights(
        self, linearisations: Sequence[Linearisation], fitted: bool = True
    ) -> list[Weights]:
        pairs = zip(self.terms, linearisations, strict=True)
        return [term.weigh(at, fitted=fitted) for term, at in pairs]

    def _parameters(self, model: Model, guesses: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Without a basis, a block's parameters follow from its values."""
        vectors = [guess.copy() for guess in guesses]
        for space, vector in zip(self.spaces, vectors, strict=True):
            for name, block in space.items():
                if block.basis is None:
                    vector[space.slices[name]] = block.offset(model[name])
        return vectors

    def _tuned(
        self, solution: Solution, regression: Regression, weights: np.ndarray, tuning: Tuning
    ) -> tuple[Solution, np.ndarray]:
        choice("rule", tuning.rule, RULES)
        tuning = self._with_folds(tuning, solution.weights)
        names = self.untuned(solution)
        found, weights = regression.tune(weights, dict(solution.strengths), names, tuning)
        return replace(solution, **vars(found)), weights

    def _with_folds(self, tuning: Tuning, weights: Sequence[Weights]) -> Tuning:
        if tuning.folds is not None:
            return tuning
        labels, first = [], 0
        for term, own in zip(self.terms, weights, strict=True):
            groups = np.arange(len(own.base)) if term.groups is None else term.groups
            labels.append(first + np.unique(groups, return_inverse=True)[1])
            first = labels[-1].max() + 1
        return replace(tuning, folds=Folds.of(joined(labels), seed=tuning.seed))


def total_of(weights: Sequence[Weights]) -> np.ndarray:
    """The weights to solve with, of all terms end to end."""
    return joined([own.total for own in weights])
