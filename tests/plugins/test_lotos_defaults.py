"""What makes a default run of lotos trustworthy, and the data that it takes beside picks."""

import numpy as np
import pytest

import geotomo as gt
from geotomo.forward import BodyRays, Earth
from geotomo.geometry import Grid
from geotomo_lotos.coverage import measure_coverage
from tests import volcano
from tests.body_builders import (
    arrivals_between,
    exact_times,
    geometry,
    gradient_model,
    mislocation,
    speed,
)

pytestmark = pytest.mark.slow

SOURCES, RECEIVERS = geometry(30, 10)
PICKS = arrivals_between(SOURCES, RECEIVERS, noise=0.02)
QUICK = {
    "spacing": "12 km",
    "orientations": 1,
    "iterations": 2,
    "smoothing": 2,
    "uncertainty": False,
}
RELEASED = {
    "optimise_start": False,
    "update_noise": False,
    "smoothing_rule": "gain",
    "ellipsoid": False,
    "multilevel": False,
}


@pytest.fixture(scope="module")
def blind():
    pytest.importorskip("eikonalfm")
    test = volcano.make(150, 16, step=0.8, factor=0.9, seed=2)
    model = test.arrivals.tomo.invert("lotos", start=test.start, orientations=2)
    return model, volcano.score(model, test)


@pytest.mark.xfail(reason="87 and 89%: the errors allow for a start of the wrong shape too")
def test_the_errors_of_a_blind_test_are_not_too_large(blind):
    assert max(blind[1]["vp within 1"], blind[1]["vs within 1"]) < 85


def test_a_blind_test_from_a_start_that_is_ten_percent_slow(blind):
    model, scores = blind
    assert scores["vp error"] < 2
    assert scores["vs error"] < 3
    assert min(scores["vp within 1"], scores["vs within 1"]) > 55
    assert min(scores[f"{name} within 2"] for name in ("vp", "vs", "depths")) > 85
    assert scores["blunders rejected"] > 90
    assert scores["good picks rejected"] < 1
    np.testing.assert_allclose([model.p_noise, model.s_noise], [0.02, 0.04], rtol=0.2)
    held_out = model.tomo.plot.tradeoff(phase="S").lines[1].get_ydata()
    np.testing.assert_array_equal(held_out, model.s_tradeoff_held_out)


def test_the_start_is_corrected_unless_it_is_fixed():
    start = gradient_model(1.1)
    free, fixed = (
        PICKS.tomo.invert("lotos", start=start, optimise_start=choice, **QUICK)
        for choice in (True, False)
    )
    np.testing.assert_array_equal(fixed.reference_vp, start.vp)
    found = np.interp([4, 10], free.reference_depth, free.reference_vp)
    np.testing.assert_allclose(found, speed(np.array([4, 10])), rtol=0.02)


def test_a_search_that_ends_at_its_limit_says_so():
    with pytest.warns(gt.GeotomoWarning, match="no model predicts better than the smoothest"):
        model = PICKS.tomo.invert("lotos", start=gradient_model(), **QUICK | {"smoothing": None})
    assert "smoothest" in model.status.item()


def test_each_wave_has_its_own_smoothing():
    model = PICKS.tomo.invert("lotos", start=gradient_model(), **QUICK | {"smoothing": (0.5, 50)})
    assert (model.smoothing, model.s_smoothing) == (0.5, 50)
    assert model.dvs.std() < 0.05 * model.dvp.std()


def test_shots_and_blasts_stay_where_they_are():
    late = PICKS.assign(travel_time=PICKS.travel_time + 0.5 * (PICKS.source == "1"))
    few = late.isel(ray=(late.source != "0") | (late.receiver == "S0"))
    options = {"start": gradient_model(1.05), "shots": [0], "blasts": ["1"]}
    model = few.tomo.invert("lotos", **options, **QUICK)
    assert mislocation(model, SOURCES)[:2].max() < 1e-9
    events = model.tomo.events()
    assert events["status"].iloc[:2].tolist() == ["located"] * 2
    assert events["depth_error"].iloc[:2].tolist() == [0, 0]
    shifts = model.origin_shift.groupby("source").first()
    assert shifts.sel(source="0") == 0
    assert shifts.sel(source="1") == pytest.approx(0.5, abs=0.05)
    with pytest.raises(gt.GeotomoError, match="shots names x, which these arrivals lack"):
        PICKS.tomo.locate(gradient_model(), shots="x")


def test_precise_differences_sharpen_a_cluster():
    cluster = SOURCES[0] + np.random.default_rng(1).normal(0, [0.01, 0.01, 1], (15, 3))
    sources = np.vstack([cluster, SOURCES])
    picks = arrivals_between(sources, RECEIVERS, noise=0.05)
    pairs = arrivals_between(cluster, RECEIVERS, noise=0.002).tomo.differences()
    options = QUICK | {"start": gradient_model(), "iterations": 4}
    alone, joint = (gt.invert(data, "lotos", **options) for data in (picks, [picks, pairs]))
    scatter = [
        np.std(one.tomo.events()["depth"].iloc[:15] - cluster[:, 2]) for one in (alone, joint)
    ]
    assert scatter[1] < 0.25 * scatter[0]
    assert joint.difference_count == pairs.sizes["ray"]
    assert abs(pairs.differential_time - joint.tomo.predict(pairs)).median() < 0.008
    with pytest.raises(gt.GeotomoError, match="needs arrivals too"):
        gt.invert(pairs, "lotos")


def test_a_released_checkpoint_resumes(tmp_path):
    from tests.fixtures.make import arrivals
    from tests.io.storage.test_store_places import unpacked

    path = unpacked("lotos-checkpoint", tmp_path)
    options = {"spacing": "20 km", "orientations": 1, "iterations": 2, "smoothing": 0.5}
    options |= RELEASED | {"start": gradient_model(), "uncertainty": False}
    resumed = arrivals(12, 8).tomo.invert("lotos", checkpoint=path, **options)
    np.testing.assert_allclose(
        resumed.vp, arrivals(12, 8).tomo.invert("lotos", **options).vp, rtol=1e-3
    )


def test_a_level_that_rays_only_graze_is_not_covered():
    start = Earth.of(gradient_model())
    grid = Grid(np.arange(51.4, 52.7, 0.1), np.arange(35.5, 36.6, 0.1))
    earth = start.with_anomaly(grid, np.array([-3.0, 5, 15, 45]))
    rays = BodyRays(np.repeat(SOURCES, 10, 0), np.tile(RECEIVERS, (30, 1)), np.zeros(300, int))
    traced = earth.trace(rays, kernel="time")
    assert 15 < traced.bottom.max() < 30
    waves = rays.wave == [[0], [1]]
    weighted, touched = (measure_coverage(earth, traced, waves, choice) for choice in (True, False))
    assert touched["ray_count"][-grid.size :].max() > 10
    assert not weighted["ray_count"][-grid.size :].any()
    slowness = np.repeat(1 / speed(earth.levels), grid.size)
    assert weighted["dws"] @ slowness == pytest.approx(
        exact_times(rays.source, rays.receiver).sum(), rel=0.01
    )
