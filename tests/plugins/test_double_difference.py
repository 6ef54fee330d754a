import warnings

import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main
from geotomo.forward import Earth, fitting_grid
from geotomo.forward.body.times import body_rays
from geotomo.inverse import Anomalies, Block, DifferentialTimes, Events, ModelSpace
from geotomo.location import Surface
from geotomo.schema import Links
from geotomo.studies import calaveras
from geotomo.testing import check_jacobian
from tests.pair_builders import (
    ERRORS,
    as_correlations,
    centred,
    graded_model,
    kilometres,
    swarm,
)

MODEL = graded_model()


def relocate(data, start=MODEL, **options):
    return gt.invert(data, "double_difference", start=start, **options)


def misplacement(result, true):
    return np.median(np.linalg.norm(centred(kilometres(result.tomo.events()) - true), axis=1))


@pytest.fixture(scope="module")
def small():
    arrivals, true = swarm(blunders=0.03)
    pairs = arrivals.tomo.differences()
    return pairs, true, relocate(pairs)


def test_events_are_relocated_about_a_fixed_centroid(small):
    _, true, result = small
    events = result.tomo.events()
    assert result["status"] == "ok"
    assert misplacement(result, true) < 0.07
    shift = kilometres(events) - kilometres(events, "initial_")
    assert abs(shift.mean(axis=0)).max() < 0.002


def test_a_stored_result_predicts_its_residuals(small, tmp_path):
    pairs, _, result = small
    result.tomo.save(tmp_path / "result.zarr")
    residual = pairs["differential_time"] - gt.open(tmp_path / "result.zarr").tomo.predict(pairs)
    np.testing.assert_allclose(residual, result["residual"], atol=1e-6)
    table = result.tomo.table("residual")
    assert (table["pick_status"][table["residual"].abs() > 0.25] == "rejected").all()


def test_precise_correlations_take_over_without_a_schedule(small):
    pairs, true, _ = small
    precise = as_correlations(swarm(noise=0.0005)[0].tomo.differences())
    result = relocate([pairs, precise])
    assert misplacement(result, true) < 0.01
    noise = result.tomo.table("noise").query("noise_wave == 'P'")["noise_level"]
    assert noise.iloc[0] == pytest.approx(0.014, rel=0.35)
    assert noise.iloc[1] < 0.0015
    with pytest.raises(gt.GeotomoError, match="opposite sign"):
        relocate([pairs, precise.assign(differential_time=-precise["differential_time"])])


def test_absolute_times_move_the_centroid():
    arrivals, true = swarm(shift=[0.8, -0.5, 1])
    assert abs((kilometres(relocate(arrivals).tomo.events()) - true).mean(axis=0)).max() < 0.1
    fixed = relocate(arrivals, centroid="fixed").tomo.events()
    np.testing.assert_allclose((kilometres(fixed) - true).mean(axis=0), [0.8, -0.5, 1], atol=0.01)
    with pytest.warns(gt.GeotomoWarning, match="centroid='fixed'"):
        relocate(arrivals, graded_model(0.8))


def test_clusters_and_unlinked_events_are_reported(small, tmp_path):
    pairs = small[0]
    first, second = (
        np.digitize(pairs[end].astype(int), [2, 12]) for end in ("source", "second_source")
    )
    with pytest.warns(gt.GeotomoWarning, match="are unlinked"):
        result = relocate(pairs.isel(ray=first == second))
    events = result.tomo.events()
    assert list(events["cluster"]) == [0] + [2] * 10 + [1] * 19
    assert events.loc["1", "status"] == "unlinked"
    assert events.loc["1", "depth"] == events.loc["1", "initial_depth"]
    with pytest.warns(gt.GeotomoWarning, match="1 events are in no cluster"):
        result.tomo.write_events(tmp_path / "hypoDD.reloc")
    written = np.loadtxt(tmp_path / "hypoDD.reloc")
    own = events.loc[written[:, 0].astype(int).astype(str)]
    assert written.shape == (29, 24)
    np.testing.assert_allclose(written[:, 1:4], own[["latitude", "longitude", "depth"]], atol=1e-4)
    np.testing.assert_allclose(written[:, 7:10], 1000 * own[ERRORS], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.001])
def test_errors_hold_in_an_earth_that_the_model_lacks(noise):
    pytest.importorskip("eikonalfm")
    sizes = []
    for seed in range(3):
        arrivals, true = swarm(80, noise=noise, contrast=0.03, blunders=0.03, seed=seed)
        with warnings.catch_warnings(action="ignore", category=gt.GeotomoWarning):
            events = relocate(arrivals.tomo.differences()).tomo.events()
        sizes.append(abs(centred(kilometres(events) - true)) / events[ERRORS].to_numpy())
    assert 0.55 < np.mean(np.less(sizes, 1)) < 0.85
    assert np.mean(np.less(sizes, 2)) > 0.88


@pytest.mark.slow
def test_the_jacobian_of_hypocentres_and_velocities():
    arrivals = swarm(8, stations=6)[0]
    links, earth = Links.of(arrivals.tomo.differences()), Earth.of(MODEL)
    # Among thinner levels, the tolerance of bending shows in the difference of two close rays.
    nodes = fitting_grid(earth, body_rays(arrivals), spacing="6 km", vertical_spacing=4)
    earth = earth.with_anomaly(*nodes)
    term = DifferentialTimes(links, Anomalies(earth))
    surface = Surface(np.array([[14.0, 41, 0]]))
    slow = np.full(earth.anomaly[0].size, 0.01)
    events = Events(term.catalogue, surface, reach=1, max_depth=30)
    space = ModelSpace(events=events, p=Block(slow), s=Block(slow))
    # A larger step can change the number of times that a ray is bent.
    assert max(check_jacobian(term, space, step=1e-5).values()) < 1e-3


@pytest.mark.slow
def test_a_volume_gives_what_its_layers_do(small):
    pairs, _, result = small
    grid = gt.grid((13.6, 14.4, 40.7, 41.3), 0.1, depths=np.arange(0, 21, 4.0))
    layers = MODEL.interp(depth=grid["depth"])
    ripple = 1 + 1e-4 * np.sin(9 * grid["longitude"]) * np.cos(grid["latitude"])
    volume = grid.assign({name: layers[name].variable * ripple.variable for name in ("vp", "vs")})
    found = relocate(pairs, volume)
    assert misplacement(found, kilometres(result.tomo.events())) < 0.015
    residual = pairs["differential_time"] - found.tomo.predict(pairs)
    np.testing.assert_allclose(residual, found["residual"], atol=1e-5)


@pytest.mark.slow
def test_simulation_and_cross_validation(small):
    pairs = as_correlations(small[0]).tomo.simulate(MODEL, noise="2 ms", scatter=0.2)
    events = relocate(pairs).tomo.events()
    assert abs(kilometres(events) - kilometres(events, "initial_")).mean() > 0.1
    assert abs(kilometres(events) - kilometres(events, "true_")).mean() < 0.005
    held = pairs.tomo.cross_validate(start=MODEL, by="pair", folds=3, uncertainty=False)
    assert float(held["held_out_rms"]) == pytest.approx(0.002, rel=0.15)


@pytest.mark.slow
def test_the_command_line(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small[0].tomo.write_differences("dt.ct")
    MODEL.tomo.save("model.zarr")
    command = "invert dt.ct --start model.zarr --out r.zarr --events r.reloc --figure r.png"
    assert main(command.split()) == 0
    assert main(["info", "r.zarr"]) == 0
    assert np.loadtxt("r.reloc").shape == (30, 24)
    assert (tmp_path / "r.png").exists()


def test_a_result_without_errors_is_drawn_and_written(small, tmp_path):
    result = relocate(small[0], uncertainty=False)
    result.tomo.write_events(tmp_path / "a.reloc")
    assert not np.loadtxt(tmp_path / "a.reloc")[:, 7:10].any()
    axes = result.tomo.plot.relocation()
    assert axes[0].get_xlim() == axes[3].get_xlim()
    depths = axes[4].collections[-1].get_offsets()[:, 1]
    np.testing.assert_allclose(depths, result["event_depth"])


def test_differences_alone_need_a_model(small):
    with pytest.raises(gt.GeotomoError, match="give start="):
        small[0].tomo.invert()


@pytest.mark.slow
def test_calaveras(real_data, tmp_path):
    with pytest.warns(gt.GeotomoWarning, match="unknown.station"):
        table = calaveras.run(tmp_path, real_data / "arrivals/calaveras").set_index("locations")
    assert table.loc["picks", "held_out_ms"] <= 6.0
    assert table.loc["picks and correlations", "held_out_ms"] <= 2.6
