"""The engine against dense algebra, scipy's optimiser and truths that are known."""

import numpy as np
import pytest
from scipy import optimize, sparse

import geotomo as gt
from geotomo.inverse import (
    Block,
    DataTerm,
    Folds,
    Linearisation,
    LinearTerm,
    ModelSpace,
    NoiseModel,
    Prior,
    Stepping,
    Tuning,
    appraise,
    solve,
)
from geotomo.inverse.derivative_check import check_jacobian
from geotomo.inverse.linear.stacking import stack
from geotomo.robust import Huber

SIZE = 30
ROUGH = np.diff(np.eye(SIZE), axis=0)


def blurring(generator, count):
    """Each datum is a mean over a few neighbouring values."""
    centres = generator.uniform(0, SIZE, (count, 1))
    return np.maximum(1 - np.abs(np.arange(SIZE) - centres) / 4, 0)


def two_sets(seed, convert=np.asarray, noises=(0.1, 1.0), **options):
    """A random walk seen by two sets, of which the second has an offset at each of 6 stations."""
    generator = np.random.default_rng(seed)
    truth = {"field": generator.normal(0, 0.3, SIZE).cumsum(), "offsets": generator.normal(0, 2, 6)}
    jacobians = [
        {"field": blurring(generator, 150)},
        {"field": blurring(generator, 200), "offsets": np.eye(6)[generator.integers(0, 6, 200)]},
    ]
    terms = []
    for jacobian, sigma in zip(jacobians, noises, strict=True):
        clean = sum(matrix @ truth[name] for name, matrix in jacobian.items())
        noise = NoiseModel(np.full(len(clean), sigma**-2.0), **options) if options else None
        matrices = {name: convert(matrix) for name, matrix in jacobian.items()}
        terms.append(LinearTerm(generator.normal(clean, sigma), matrices, noise))
    space = ModelSpace(
        field=Block(np.zeros(SIZE), Prior(ROUGH)), offsets=Block(np.ones(6), Prior(np.eye(6), 0.25))
    )
    return space, terms, truth, jacobians


@pytest.mark.parametrize("solver", ["dense", "cg", "lsqr"])
def test_every_solver_gives_the_gaussian_posterior(solver):
    space, terms, _, (first, second) = two_sets(0, sparse.csr_array, stated=True, robust=False)
    stepping = Stepping(solver=solver, tolerance=1e-6)
    solution = solve(space, terms, strengths={"field": 10}, stepping=stepping)

    matrix = np.block([[first["field"], np.zeros((150, 6))], [second["field"], second["offsets"]]])
    weights = np.concatenate([term.noise.weights for term in terms])
    prior = sparse.block_diag([10 * ROUGH.T @ ROUGH, 0.25 * np.eye(6)]).toarray()
    covariance = np.linalg.inv(matrix.T * weights @ matrix + prior)
    observed, mean = np.concatenate([term.observed for term in terms]), np.repeat([0, 1], [SIZE, 6])
    expected = mean + covariance @ (matrix.T * weights @ (observed - matrix @ mean))
    np.testing.assert_allclose(np.concatenate([*solution.model.values()]), expected, atol=2e-4)
    found = appraise(solution, samples=100, pairs=[("field", "field")])
    ratio = np.concatenate([*found.std.values()]) / np.sqrt(covariance.diagonal())
    assert np.median(ratio) == pytest.approx(1, abs=0.08)
    assert ratio.std() < 0.1
    np.testing.assert_allclose(found.covariance["field", "field"], found.std["field"] ** 2)


def test_with_no_options_noise_and_strength_are_learnt_and_the_errors_hold():
    misses, noises = [], []
    for seed in range(20):
        space, terms, truth, _ = two_sets(seed)
        solution = solve(space, terms)
        found = appraise(solution)
        assert found.status == "ok"
        misses += list((solution.model["field"] - truth["field"]) / found.std["field"])
        pairs = zip(solution.weights, found.scales, strict=True)
        noises.append([scale / np.sqrt(weights.base[0]) for weights, scale in pairs])
    np.testing.assert_allclose(np.mean(noises, axis=0), [0.1, 1.0], rtol=0.08)
    assert 0.58 < np.mean(np.abs(misses) < 1) < 0.78
    assert np.mean(np.abs(misses) < 2) > 0.85


@pytest.mark.parametrize("solver", ["dense", "cg", "lsqr"])
def test_held_out_stations_are_scored_as_by_solving_without_them(solver):
    generator = np.random.default_rng(1)
    matrix, observed = blurring(generator, 120), generator.standard_normal(120)
    ends, weights = generator.integers(0, 12, (2, 120)), generator.uniform(0.5, 2, 120)
    folds = Folds.of(*ends, count=4, power=1)
    term = LinearTerm(observed, {"field": sparse.csr_array(matrix)})
    space, model = ModelSpace(field=Block(np.zeros(SIZE), Prior(ROUGH))), {"field": np.zeros(SIZE)}
    options = {"guess": None, "solver": solver, "tolerance": 1e-6}
    system = stack(space, [term], [term.linearise(model)], model, **options)
    losses = system.trials(weights, folds)({"field": 3.0}, "field").losses[0, 1:]
    for unit, fold in enumerate(folds.of_unit):
        kept = weights * ~folds.held(fold)
        normal = matrix.T * kept @ matrix + 3 * ROUGH.T @ ROUGH
        residual = observed - matrix @ np.linalg.solve(normal, matrix.T @ (kept * observed))
        times = sum(units == unit for units in folds.units)
        assert losses[unit] == pytest.approx(times @ np.abs(np.sqrt(weights) * residual), rel=2e-3)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"ranges": {"field": (1e5, 1e7)}}, "the weakest regularisation tried predicts best"),
        ({"ranges": {"field": (1e-6, 1e-4)}}, "no model predicts better than the smoothest"),
        ({"folds": Folds.of(np.arange(350) % 3)}, "too few data"),
        ({"plausible": lambda model: np.ptp(model[:SIZE]) < 0.5}, "keep the model plausible"),
    ],
)
def test_tuning_says_when_it_stops_at_a_limit(options, phrase):
    space, terms, _, _ = two_sets(0, stated=True, robust=False)
    assert phrase in appraise(solve(space, terms, tuning=Tuning(**options))).status


class Decay(DataTerm):
    time = np.linspace(0, 4, 40)

    def __init__(self, sign=1):
        self.observed = np.random.default_rng(0).normal(3 * np.exp(-1.5 * self.time), 0.02)
        self.noise = NoiseModel(np.full(40, 0.02**-2), stated=True, robust=False)
        self.sign = sign

    def linearise(self, model, previous=None):
        shape = np.exp(-model["rate"] * self.time)
        by_rate = -self.sign * model["size"] * self.time * shape
        jacobian = {"size": shape[:, None], "rate": by_rate[:, None]}
        return Linearisation(self.observed - model["size"] * shape, lambda: jacobian)


DECAY_SPACE = ModelSpace(size=Block(np.ones(1)), rate=Block(np.full(1, 6.0), max_step=2))


def test_a_nonlinear_fit_from_a_wrong_start_matches_scipy():
    term, seen = Decay(), []
    solution = solve(DECAY_SPACE, [term], stepping=Stepping(settled=1e-12), callback=seen.append)
    expected, covariance = optimize.curve_fit(
        lambda time, size, rate: size * np.exp(-rate * time),
        *(term.time, term.observed),
        sigma=np.full(40, 0.02),
        absolute_sigma=True,
    )
    np.testing.assert_allclose(np.ravel([*solution.model.values()]), expected, rtol=1e-6)
    found = appraise(solution, pairs=[("size", "rate")])
    assert found.covariance["size", "rate"] == pytest.approx(covariance[0, 1], rel=1e-3)
    resumed = solve(DECAY_SPACE, [term], start=seen[1], stepping=Stepping(settled=1e-12))
    assert resumed.model == solution.model
    short = solve(DECAY_SPACE, [term], stepping=Stepping(iterations=2))
    assert short.doubts == ["the misfit was still falling after 2 iterations"]


def test_the_derivative_check_names_a_wrong_block():
    assert max(check_jacobian(Decay(), DECAY_SPACE).values()) < 1e-6
    with pytest.raises(AssertionError, match="Jacobian of 'rate' differs"):
        check_jacobian(Decay(sign=0.99), DECAY_SPACE)


@pytest.mark.parametrize("loss", [Huber(2.0), Huber(2.0, fading=3), Huber(1.0, limit=7.0)])
def test_hubers_weights_are_the_slope_of_his_cost(loss):
    size = np.linspace(0.05, 12, 50)
    slope = (loss.cost(size + 1e-6) - loss.cost(size - 1e-6)) / 2e-6
    np.testing.assert_allclose(slope, 2 * size * loss.factor(size), atol=1e-6)


@pytest.mark.parametrize(
    ("jacobian", "options", "message"),
    [
        ({"x": np.ones((3, 2))}, {}, "give its block a prior"),
        ({"x": np.eye(3)}, {}, "shape"),
        ({"x": np.eye(3, 2)}, {"strengths": {"y": 1}}, "unknown strength 'y'"),
        ({"x": np.eye(3, 2)}, {"start": {"y": np.ones(2)}}, "unknown block 'y'"),
        ({"y": np.eye(3, 2)}, {}, "unknown block in a Jacobian: 'y'"),
    ],
)
def test_mistakes_are_named(jacobian, options, message):
    term = LinearTerm(np.ones(3), jacobian, NoiseModel(np.array([1.0, 0, 0])))
    with pytest.raises(gt.GeotomoError, match=message):
        solve(ModelSpace(x=Block(np.zeros(2))), [term], **options)
