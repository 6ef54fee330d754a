import numpy as np
import pytest

import geotomo as gt
from geotomo.schema import PickStatus
from geotomo_yanovskaya import integrals
from tests.builders import end_points, network, picks_through, rms, sample_path, smooth_earth

ENDS = network(20)
OUTPUTS = ["velocity", "velocity_std", "resolution_length", "stretch", "stretch_azimuth"]


def polygons(*paths):
    vertices = np.concatenate(paths).astype(complex)
    first = np.cumsum([0, *map(len, paths)])
    steps = np.diff(vertices, append=9j)
    steps[first[1:] - 1] = 1
    return vertices, steps / abs(steps), np.ones(len(vertices)), first


def nodes(path, count):
    path = np.asarray(path, dtype=complex)
    points = path[:-1, None] + np.diff(path)[:, None] * (np.arange(count) + 0.5) / count
    return points.ravel(), np.repeat(abs(np.diff(path)) / count, count)


@pytest.mark.parametrize("turn", [1, -1, 1j, np.exp(2.2j)])
@pytest.mark.parametrize(
    "other",
    [
        [0.3 - 0.5j, 0.6 + 0.7j],  # crossing
        [0.6 + 0.7j, 0.3 - 0.5j],
        [1.5 - 1j, 2 + 1j],  # across its line, beyond the end
        [-1 - 1j, -0.2 + 1j],
        [0, 0.5 + 0.5j],  # from the same station
        [0.5, 0.5 + 1j],  # a T
        [0.2 + 0.1j, 1.4 + 0.1j],  # parallel
        [0, 1],  # repeated
        [1.3, 0.4],  # overlapping, reversed
        [0.5 - 1j, 0.5, 0.8 + 1j],  # crossing at a vertex
    ],
)
def test_closed_forms_match_quadrature(other, turn):
    paths = [np.array([0, 1]) * turn, np.array(other) * turn]
    logs, turns = np.empty((2, 2)), np.empty((2, 2), complex)
    integrals.between_paths(*polygons(*paths), np.arange(2), logs, turns)
    (a, da), (b, db) = nodes(paths[0], 1024), nodes(paths[1], 1250)
    offset = a[:, None] - b + 1e-13
    assert logs[0, 1] == pytest.approx(da @ np.log(abs(offset)) @ db, abs=1e-3)
    assert turns[0, 1] == pytest.approx(da @ (offset / offset.conj()) @ db, abs=1e-3)
    assert logs[0, 0] == pytest.approx(-1.5)

    points = np.array([0.25 + 0.3j, 2, 0, -1 - 1j]) * turn
    offset = b - points[:, None]
    logs, turns = integrals.from_points(*polygons(*paths), points)
    np.testing.assert_allclose(logs[:, 1], np.log(abs(offset)) @ db, atol=1e-3)
    np.testing.assert_allclose(turns[:, 1], (offset / offset.conj()) @ db, atol=1e-3)


def test_outputs_match_the_formulae_evaluated_with_chords():
    """Long rays at high latitude, by brute force on the sphere."""
    ends = network(6, (150, 230, 40, 75))
    picks = picks_through(ends, noise=3, travel_time_std=50)
    model = picks.tomo.invert("yanovskaya", alpha=0.05, sigma=None, spacing=5).isel(period=0)

    speed, samples = model.reference_velocity.item(), []
    for count in (300, 307):
        paths = [sample_path(row, count) for row in ends]
        samples.append(
            np.array([gt.geometry.unit_vectors(lon, lat) * 6371 for lon, lat, _ in paths])
        )
    t0 = picks.distance.values / speed

    def mean_log(first, second):
        return np.log(np.linalg.norm(first[:, None] - second, axis=-1) + 1e-3).mean()

    double = np.outer(t0, t0) * [[mean_log(a, b) for b in samples[1]] for a in samples[0]]
    system = np.block(
        [[-double / (2 * np.pi) + 0.05 * t0.mean() ** 2 * np.eye(len(t0)), t0[:, None]], [t0, 0]]
    )
    delay = picks.distance.values / picks.velocity.values[:, 0] - t0
    for longitude, latitude in [(182.5, 62.5), (162.5, 47.5), (217.5, 72.5)]:
        found = model.sel(longitude=longitude, latitude=latitude)
        point = gt.geometry.unit_vectors([longitude], [latitude]) * 6371
        single = t0 * [mean_log(point, path) for path in samples[0]]
        a = np.linalg.solve(system, np.append(-single / (2 * np.pi), 1))[:-1]
        assert speed / found.velocity - 1 == pytest.approx(a @ delay, abs=1e-4)
        assert found.velocity_std == pytest.approx(speed * 50 * np.linalg.norm(a), rel=0.01)
        length = 2 * np.exp(0.75 + 2 * a @ single - a @ double @ a)
        assert found.resolution_length == pytest.approx(length, rel=0.02)


def test_it_agrees_with_fine_grid_tikhonov():
    picks = picks_through(network(16), noise=1)
    grid = gt.grid((45, 61, 25.5, 39.5), 0.08)
    gridless = picks.tomo.invert("yanovskaya", alpha=0.1, sigma=None, grid=grid, uncertainty=False)
    strength = 0.1 * float(picks.distance.mean()) ** 2
    cells = picks.tomo.invert(regularisation=strength, robust=False, grid=grid, uncertainty=False)
    touched = cells.ray_count > 0
    difference = rms((gridless.velocity - cells.velocity).where(touched))
    assert difference < 0.03 * rms((cells.velocity - cells.reference_velocity).where(touched))


@pytest.mark.parametrize("region", [(50, 56, 30, 35), (170, 200, 65, 75)])
def test_the_two_forms_agree(region):
    picks = picks_through(network(20, region), noise=1).tomo.kernel(
        spacing=(region[1] - region[0]) / 24
    )
    a, b = (
        picks.tomo.invert("yanovskaya", alpha=0.2, sigma=None, form=form)
        for form in ("gridless", "gridded")
    )
    a, b = (model.tomo.fields().where(model.ray_count > 0) for model in (a, b))
    assert rms(a.velocity - b.velocity) < 0.03 * rms(a.velocity - a.velocity.mean())
    for name in ("velocity_std", "resolution_length"):
        assert rms(a[name] / b[name] - 1) < 0.08
    assert rms(a.stretch - b.stretch) < 0.15
    assert rms(((a.stretch_azimuth - b.stretch_azimuth + 90) % 180 - 90).where(a.stretch > 0.6)) < 5


def test_tikhonovs_names_mean_the_same_here():
    picks = picks_through(ENDS, noise=1).tomo.kernel(spacing=1)
    picks.velocity[7] *= 0.7
    own = picks.tomo.invert("yanovskaya", alpha=0.2, sigma=None, form="Gridless")
    shared = {"regularisation": own.regularisation.item(), "robust": False}
    same = picks.tomo.invert("yanovskaya", **shared)
    np.testing.assert_allclose(same.velocity, own.velocity)
    assert same.alpha.item() == pytest.approx(0.2)
    assert same.outlier_count == 0 < picks.tomo.invert("yanovskaya", alpha=0.2).outlier_count
    cells = picks.tomo.invert("tikhonov", **shared).velocity.where(same.ray_count > 3)
    assert rms(cells - same.velocity) < 0.3 * rms(cells - cells.mean())
    with pytest.raises(gt.GeotomoError, match="regularisation or alpha, not both"):
        picks.tomo.invert("yanovskaya", alpha=0.2, **shared)


def test_it_switches_form_by_itself(monkeypatch):
    picks = picks_through(ENDS, noise=1).tomo.kernel(spacing=1)
    options = {"alpha": 0.2, "uncertainty": False}
    gridded = picks.tomo.invert("yanovskaya", form="gridded", **options)
    assert not picks.tomo.invert("yanovskaya", **options).velocity.equals(gridded.velocity)
    monkeypatch.setattr("geotomo_yanovskaya.gridless._USUAL_PATHS", 100)
    assert picks.tomo.invert("yanovskaya", **options).velocity.equals(gridded.velocity)


def test_global_rays():
    ends = network(25, (-180, 180, -70, 70))

    def earth(longitude, latitude):
        return 4 + 0.1 * np.cos(np.radians(latitude)) * np.sin(np.radians(longitude))

    picks = picks_through(ends, earth, noise=1)
    model = picks.tomo.invert("yanovskaya", spacing=10)
    assert rms(model.velocity - earth(model.longitude, model.latitude)) < 0.005
    assert model.stretch.median() < 1
    with pytest.raises(gt.GeotomoError, match="more than 120°"):
        picks.tomo.invert("yanovskaya", form="gridless")


@pytest.mark.parametrize("form", ["gridless", "gridded"])
def test_a_uniform_earth_is_returned_exactly(form):
    picks = gt.dispersion_picks(**end_points(ENDS), velocity=3.3, period=5)
    model = picks.tomo.invert("yanovskaya", alpha=0.2, form=form, spacing=1)
    np.testing.assert_allclose(model.velocity, 3.3, rtol=1e-14)
    assert model.outlier_count == 0


def chords(azimuths, offsets):
    """Rays 8° long through a disc about (0, 0)."""
    along = np.stack([np.sin(azimuths), np.cos(azimuths)], axis=1)
    middle = offsets[:, None] * along[:, ::-1] * [1, -1]
    return np.hstack([middle - 4 * along, middle + 4 * along])


def test_stretch_is_low_under_dense_coverage_of_all_azimuths():
    generator = np.random.default_rng(0)
    picks = picks_through(
        chords(generator.uniform(0, np.pi, 400), generator.uniform(-3, 3, 400)), noise=1
    )
    model = picks.tomo.invert("yanovskaya", alpha=0.2, spacing=0.5)
    assert model.stretch.sel(longitude=slice(-2.5, 2.5), latitude=slice(-2.5, 2.5)).median() < 0.5


@pytest.mark.parametrize("form", ["gridless", "gridded"])
@pytest.mark.parametrize("azimuth", [30, 90, 160])
def test_stretch_lies_along_parallel_rays(azimuth, form):
    picks = picks_through(chords(np.full(40, np.radians(azimuth)), np.linspace(-2, 2, 40)), noise=1)
    model = picks.tomo.invert("yanovskaya", alpha=0.05, spacing=0.5, form=form)
    middle = model.sel(longitude=slice(-1, 1), latitude=slice(-1, 1))
    assert middle.stretch.min() > 1.5
    np.testing.assert_allclose(middle.stretch_azimuth, azimuth, atol=3)


def test_the_standard_error_is_the_scatter_under_noise():
    clean = picks_through(ENDS, travel_time_std=1).tomo.kernel(spacing=1)
    options = {"alpha": 0.2, "sigma": None}
    noisy = (
        picks_through(ENDS, lambda lon, lat: 3 + 0 * lon, noise=1, seed=seed, travel_time_std=1)
        for seed in range(40)
    )
    maps = [
        one.tomo.invert("yanovskaya", grid=clean, uncertainty=False, **options).velocity
        for one in noisy
    ]
    stated = clean.tomo.invert("yanovskaya", **options).velocity_std
    assert np.median(np.std(maps, axis=0, ddof=1) / stated) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("rule", "error"), [("cross-validation", 0.03), ("smoothest", 0.035)])
def test_rejection_ends_with_no_residual_beyond_sigma(rule, error):
    picks = picks_through(ENDS, noise=0.5)
    bad = np.arange(len(ENDS)) % 23 == 0
    picks["velocity"] = picks.velocity * np.where(bad, 0.8, 1)[:, None]
    model = picks.tomo.invert("yanovskaya", spacing=0.25, regularisation=rule).isel(period=0)
    rejected = model.pick_status.values == PickStatus.REJECTED
    assert rejected[bad].all()
    assert rejected.sum() == model.outlier_count <= bad.sum() + 3
    assert abs(model.residual[~rejected]).max() <= 3 * model.rms_residual
    truth = smooth_earth(model.longitude, model.latitude)
    assert rms((model.velocity - truth).where(model.ray_count >= 10)) < error  # of 0.075
    assert model.tradeoff_alpha.min() < model.alpha < model.tradeoff_alpha.max()
    through_map = picks.distance / picks.velocity - model.tomo.predict(picks)
    assert rms(through_map[:, 0] - model.residual) < 0.15  # falls with the cells' size


def test_held_out_misfit_is_that_of_solving_each_fold():
    picks = picks_through(ENDS, noise=1).tomo.kernel(spacing=0.25)
    a, b = (
        picks.tomo.invert("yanovskaya", sigma=None, form=form, uncertainty=False).isel(
            trial=slice(-3, None)
        )
        for form in ("gridless", "gridded")
    )
    np.testing.assert_allclose(a.tradeoff_held_out, b.tradeoff_held_out, rtol=0.02)


def test_one_path():
    picks = gt.dispersion_picks(**end_points([0, 0, 2, 0]), velocity=3, velocity_std=0.1, period=5)
    with pytest.warns(gt.GeotomoWarning, match="too few paths"):
        model = picks.tomo.invert("yanovskaya")
    np.testing.assert_allclose(model.velocity, 3)
    np.testing.assert_allclose(model.velocity_std, 0.1)
    assert np.isfinite(model[OUTPUTS].to_dataarray()).all()


def test_repeated_paths_are_averaged():
    picks = gt.dispersion_picks(
        **end_points([[0, 0, 2, 1], [2, 1, 0, 0]] * 2), travel_time=[80, 82, 81, 85], period=5
    )
    model = picks.tomo.invert("yanovskaya", alpha=1e-3)
    np.testing.assert_allclose(model.velocity, picks.distance[0].item() / 82, rtol=1e-6)


def test_a_path_of_no_length_and_an_empty_period():
    ends = end_points([*ENDS[:30], (52, 32, 52, 32)])
    picks = gt.dispersion_picks(
        **ends, velocity=np.linspace(3, 3.1, 31)[:, None] * [1, np.nan], periods=[5, 9]
    )
    with pytest.warns(gt.GeotomoWarning, match="no length: ray 30.*at 9 s: no picks"):
        model = picks.tomo.invert("yanovskaya", alpha=0.2)
    assert np.isfinite(model[OUTPUTS].sel(period=5).to_dataarray()).all()
    assert model.velocity.sel(period=9).isnull().all()
    with pytest.raises(gt.GeotomoError, match="no pick to invert"):
        picks.sel(period=9).tomo.invert("yanovskaya")


@pytest.mark.parametrize(
    "options", [{"alpha": 0}, {"sigma": 0.5}, {"form": "cells"}, {"station_terms": "yes"}]
)
def test_bad_options(picks, options):
    with pytest.raises(gt.GeotomoError, match=r"{0} must be|unknown {0}".format(*options)):
        picks.tomo.invert("yanovskaya", **options)
