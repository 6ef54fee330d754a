import numpy as np
import pytest

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.schema import PickStatus
from tests.body_builders import KM, arrivals_between, geometry, gradient_model, mislocation

MODEL = gradient_model()


@pytest.mark.parametrize("size", [2, 60, 200])
def test_exact_times_give_exact_places_from_no_start(size):
    sources, receivers = geometry(size=size, centre=(179.9, -40))
    if size == 200:
        sources[:, 2] /= 2
    located = arrivals_between(sources, receivers, located=False).tomo.locate(MODEL)
    assert mislocation(located, sources).max() < 2e-4 * size  # so no grid shows
    np.testing.assert_allclose(located.travel_time, MODEL.tomo.predict(located), atol=1e-4 * size)


def test_a_wrong_catalogue_and_blunders_are_shrugged_off():
    sources, receivers = geometry()
    arrivals, generator = arrivals_between(sources, receivers, noise=0.03), np.random.default_rng(1)
    bad = generator.random(arrivals.sizes["ray"]) < 0.15
    arrivals["travel_time"] += bad * generator.choice([-80, -3, 2, 5, 700], len(bad))
    located = arrivals.assign_coords(source_latitude=arrivals.source_latitude + 3).tomo.locate(
        MODEL
    )
    assert mislocation(located, sources).max() < 1
    assert np.mean((located.pick_status == PickStatus.REJECTED) == bad) > 0.995


def test_errors_are_calibrated():
    sources, receivers = geometry(300)
    located = arrivals_between(
        sources, receivers, noise=0.05, origin_time="2020-01-01"
    ).tomo.locate(MODEL)
    events = located.tomo.events()
    assert 0.62 < np.mean(abs(events["depth"] - sources[:, 2]) < events["depth_error"]) < 0.8
    late = (events["origin_time"] - np.datetime64("2020-01-01")).dt.total_seconds()
    assert 0.62 < np.mean(abs(late) < events["origin_time_error"]) < 0.8


def test_events_may_be_above_sea_level_but_not_in_the_air():
    sources, receivers = geometry(6, 15, size=20)
    receivers[:, 2], sources[:, 2] = -4, [-3, -2, -1, 1, -3.5, -2.5]
    arrivals = arrivals_between(sources, receivers)
    assert mislocation(arrivals.tomo.locate(MODEL), sources).max() < 0.02
    grid = gt.grid((51, 53, 35, 37), 0.5)
    valley = grid.assign(
        elevation=(("latitude", "longitude"), np.full((4, 4), 1500.0), {"units": "m"})
    )
    events = arrivals.tomo.locate(MODEL, topography=valley).tomo.events()
    np.testing.assert_allclose(events["depth"], np.maximum(sources[:, 2], -1.5), atol=0.1)
    assert (events["status"] == "at_surface").tolist() == (sources[:, 2] < -1.5).tolist()


def test_location_in_a_volume():
    sources, receivers = geometry(20)
    grid = gt.grid((51, 53, 35, 37), 0.03, depths=np.arange(-4, 40, 4))
    truth = gt.synthetic.checkerboard(grid, 0.3, 0.1, smooth=True, background=MODEL)
    arrivals = arrivals_between(sources, receivers).tomo.simulate(truth, noise=0.005)
    assert np.median(mislocation(arrivals.tomo.locate(truth), sources)) < 0.06
    assert np.median(mislocation(arrivals.tomo.locate(MODEL), sources)) > 0.3


def test_what_cannot_be_used_has_a_status():
    crust, distance = (
        gt.model_1d(depth=[0, 30, 30], vp=[6, 6, 8]),
        np.array([20, 30, 50, 70, 90, 110, 250, 260, 40, 40]),
    )
    turn = np.arange(10) * 2.4
    arrivals = gt.arrivals(
        source=["A"] * 9 + ["B"],
        source_longitude=0,
        source_latitude=0,
        source_depth=10,
        receiver_longitude=distance * np.sin(turn) / KM,
        receiver_latitude=distance * np.cos(turn) / KM,
        receiver_depth=0,
        phase=["Pg"] * 7 + ["Pn", "PmP", "P"],
        travel_time=np.hypot(distance, 10) / 6,
    )
    arrivals["travel_time"][7] = crust.tomo.predict(arrivals.isel(ray=[7])).item()
    with pytest.warns(gt.GeotomoWarning, match="of 2 events: 1 too few picks"):
        located = arrivals.tomo.locate(crust)
    statuses = located.tomo.table("residual")["pick_status"].tolist()
    assert statuses == ["used"] * 6 + ["later_arrival", "used", "later_arrival", "event_not_used"]
    assert located.tomo.events().loc["A", "depth"] == pytest.approx(10, abs=0.3)


def test_selection_and_tables():
    sources = np.array([[0, 0, 5.0], [1, 0, 5.0]])
    receivers = np.array([[0.1, 0, 0], [0, 0.1, 0], [-0.1, 0, 0], [0, -0.1, 0], [0.3, 0, 0]])
    arrivals = arrivals_between(sources, receivers)
    np.testing.assert_allclose(
        arrivals.tomo.events()["gap"], [90, 360 - 2 * np.degrees(np.arctan(0.1))], atol=0.01
    )
    assert arrivals.tomo.stations().loc["S1"].tolist() == [0, 0.1, 0, 2, 2]
    assert {*arrivals.tomo.select(max_gap=180).source.values} == {"0"}
    assert arrivals.tomo.select(max_distance="20 km").ray.values.tolist() == list(range(8))
    assert arrivals.tomo.select(max_distance=105, min_picks=5).sizes["ray"] == 10
    with_residuals = arrivals.assign_coords(residual=("ray", np.full(20, 1.2)))
    assert {*with_residuals.tomo.select(max_residual=(1, 1.5)).phase.values} == {"S"}


def test_the_true_model_compares_best():
    arrivals = arrivals_between(*geometry(), noise=0.02)
    table = arrivals.tomo.compare_models(
        {"slow": gradient_model(0.9), "true": MODEL, "fast": gradient_model(1.03)}
    )
    assert table.index.tolist() == ["true", "fast", "slow"]
    assert table.loc["true", "events"] == 40


def test_concat_keeps_events_of_one_name_apart():
    first, second = (arrivals_between(*geometry(3, seed=seed)) for seed in (0, 1))
    assert len(gt.concat([first, second]).tomo.events()) == 6
    assert (
        len(gt.concat([first.isel(ray=slice(30)), first.isel(ray=slice(30, None))]).tomo.events())
        == 3
    )


def test_deep_events_under_a_small_network_are_followed_to_the_end():
    sources, receivers = geometry(40, 8, size=20)
    sources[:8, 2] = np.linspace(45, 66, 8)
    arrivals = arrivals_between(sources, receivers, located=False)
    # The noise of the others makes the misfit of these exact times a flat valley.
    noise = 0.2 * np.random.default_rng(0).standard_normal(arrivals.sizes["ray"])
    arrivals["travel_time"] += noise * (arrivals.source.astype(int) >= 8)
    with collected_warnings():
        located = arrivals.isel(ray=(arrivals.phase == "P").values).tomo.locate(MODEL)
    assert mislocation(located, sources)[:8].max() < 0.5


def test_a_path_is_not_a_model():
    with pytest.raises(gt.GeotomoError, match="model must be a dataset"):
        arrivals_between(*geometry(3)).tomo.locate("ref_start.dat")
