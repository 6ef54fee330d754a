"""The default map under faults that many paths share, with times from an independent quadrature."""

import dask
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.inverse import MapInversion, measurements_by_period
from geotomo.inverse.maps import inversion
from geotomo.testing import check_jacobian
from tests.builders import end_points, network, rms, smooth_earth, times_through

COUNT = 40
ENDS = network(COUNT)
FIRST, SECOND = np.triu_indices(COUNT, 1)
EXACT = times_through(ENDS, smooth_earth, 100)
NOISE = 0.3 * np.random.default_rng(0).standard_normal(len(ENDS))
FAULTY = 17
ON_IT = (FIRST == FAULTY) | (SECOND == FAULTY)
QUICK = {"spacing": 0.4}


def picks_of(time, ends=ENDS):
    names = {"source": [f"S{at}" for at in FIRST], "receiver": [f"S{at}" for at in SECOND]}
    return gt.dispersion_picks(**end_points(ends), **names, travel_time=time, period=20)


def misses(model):
    truth = smooth_earth(model.longitude, model.latitude)
    return (model.velocity - truth).where(model.ray_count >= 10)


def moved_station():
    ends = ENDS.copy()
    ends[FIRST == FAULTY, 0] += 0.2
    ends[SECOND == FAULTY, 2] += 0.2
    return picks_of(EXACT + NOISE, ends)


@pytest.fixture(scope="module")
def clean():
    return picks_of(EXACT + NOISE).tomo.invert(**QUICK)


def test_independent_errors_get_no_terms(clean):
    assert clean.status.item() == "ok"
    assert abs(clean.tomo.table("sites")[["station_delay", "station_clock"]]).max().max() < 0.1


@pytest.mark.parametrize(
    ("fault", "picks"),
    [
        ("clock", lambda: picks_of(EXACT + NOISE + 5 * ON_IT * np.where(SECOND == FAULTY, 1, -1))),
        ("late on every path", lambda: picks_of(EXACT + NOISE + 4 * ON_IT)),
        ("reversed polarity", lambda: picks_of(EXACT + NOISE + 10 * ON_IT)),
        ("reversed polarity", lambda: picks_of(EXACT + NOISE + 10 * ON_IT * np.sign(NOISE))),
        ("wrong position", moved_station),
    ],
)
def test_a_faulty_station_is_named_and_does_little_harm(fault, picks, clean):
    with pytest.warns(gt.GeotomoWarning, match=rf"suspect station S{FAULTY} \({fault}\)"):
        model = picks().tomo.invert(**QUICK)
    assert model.tomo.table("sites").query("suspect != ''")["site_name"].tolist() == [f"S{FAULTY}"]
    assert rms(misses(model)) < 1.5 * rms(misses(clean))


def test_delays_and_clocks_are_recovered_predicted_and_in_the_errors(tmp_path):
    delay, clock = np.random.default_rng(1).normal(0, [[0.6], [0.4]], (2, COUNT))
    picks = picks_of(EXACT + NOISE + delay[FIRST] + delay[SECOND] + clock[SECOND] - clock[FIRST])
    model = picks.tomo.invert(**QUICK)
    # Where a station only sends or only receives, its clock error is part of its delay.
    sites = model.tomo.table("sites").dropna()
    number = sites["site_name"].str[1:].astype(int)
    for name, truth in (("station_delay", delay), ("station_clock", clock)):
        assert sites[name].corr(number.map(dict(enumerate(truth)))) > 0.85
        assert 0.4 < ((sites[name] - truth[number]) / sites[f"{name}_std"]).std() < 1.5
    assert rms(misses(model) / model.velocity_std) < 1.2
    assert rms(misses(model)) < 0.85 * rms(misses(picks.tomo.invert(station_terms=False, **QUICK)))

    model.tomo.save(tmp_path / "map.zarr")
    stored, observed = gt.open(tmp_path / "map.zarr"), picks.distance / picks.velocity
    np.testing.assert_allclose(observed - stored.tomo.predict(picks), model.residual, atol=1e-8)
    assert rms(observed - stored.tomo.predict(picks, relocated=False)) > 0.8


def earthquakes():
    generator = np.random.default_rng(2)
    stations, events = (generator.uniform((50, 30), (56, 35), (count, 2)) for count in (24, 50))
    event, station = np.divmod(np.arange(24 * 50), 24)
    shift, late = generator.normal(0, 5, (50, 2)), generator.normal(0, 1, 50)
    degrees = shift / 111.19 / np.column_stack([np.cos(np.radians(events[:, 1])), np.ones(50)])
    time = times_through(
        np.hstack([(events + degrees)[event], stations[station]]), smooth_earth, 100
    )
    time += late[event] + generator.normal(0, 0.3, len(time))
    ends = end_points(np.hstack([events[event], stations[station]]))
    picks = gt.dispersion_picks(**ends, source=event.astype(str), travel_time=abs(time), period=20)
    return picks.sel(ray=picks.distance > 60), shift, late


def test_origin_times_and_epicentres_are_corrected():
    picks, shift, late = earthquakes()
    model = picks.tomo.invert(**QUICK)
    events = model.tomo.table("sites").dropna(subset="event_delay")
    number = events["site_name"].astype(int)
    assert rms(events[["event_east", "event_north"]] - shift[number]) < 0.35 * rms(shift)
    assert rms(events["event_delay"] - late[number]) < 0.6 * rms(late)
    residual = picks.distance / picks.velocity - model.tomo.predict(picks)
    np.testing.assert_allclose(residual, model.residual, atol=1e-8)
    earlier = picks.tomo.invert(regularisation=1e4, **QUICK)
    assert rms(misses(model)) < 0.7 * rms(misses(earlier))


@pytest.mark.slow
def test_streamed_terms_are_those_in_memory():
    picks = earthquakes()[0].tomo.kernel(chunks=200, **QUICK)
    options = {"azimuthal": True, "azimuthal_regularisation": 1e6, "uncertainty": False}
    options |= {"regularisation": 1e4, "station_terms": True}
    held = picks.tomo.invert(**options)
    with dask.config.set({"geotomo.kernel-memory": "1 kB"}):
        streamed = picks.tomo.invert(**options)
    for name in ("velocity", "azimuthal_amplitude", "event_east", "ray_count"):
        np.testing.assert_allclose(streamed[name], held[name], atol=0.02 * float(held[name].std()))


def test_the_maps_term_passes_the_derivative_check():
    ((_, picks),) = measurements_by_period(earthquakes()[0].tomo.kernel(spacing=1))
    space, term = MapInversion(harmonics=(2, 4)).problem(picks)
    assert check_jacobian(term, space).keys() == space.keys()


@pytest.mark.slow
def test_a_map_of_many_cells_is_tuned_on_fewer(monkeypatch):
    picks = picks_of(EXACT + NOISE).tomo.kernel(spacing=0.12)
    direct = picks.tomo.invert(uncertainty=False)
    monkeypatch.setattr(inversion, "_MANY_CELLS", 1000)
    for cells in (100, 800):
        monkeypatch.setattr(inversion, "_COARSE_CELLS", cells)
        assert rms(misses(picks.tomo.invert(uncertainty=False))) < 1.4 * rms(misses(direct))


@pytest.mark.slow
def test_dense_and_sparse_parts_of_a_network_both_come_out():
    def earth(longitude, latitude):
        window = np.exp(-(((longitude - 53) ** 2 + (latitude - 32.5) ** 2) ** 2) / 0.5)
        small = np.sin(longitude * np.pi / 0.5) * np.sin(latitude * np.pi / 0.5)
        return smooth_earth(longitude, latitude) + 0.12 * window * small

    generator = np.random.default_rng(3)
    dense = generator.uniform((52.2, 31.7), (53.8, 33.3), (45, 2))
    places = np.vstack([dense, generator.uniform((50, 30), (56, 35), (20, 2))])
    ends = np.hstack([places[at] for at in np.triu_indices(len(places), 1)])
    time = times_through(ends, earth) + generator.normal(0, 0.15, len(ends))
    model = gt.dispersion_picks(**end_points(ends), travel_time=abs(time), period=5).tomo.invert(
        spacing=0.1
    )
    truth = earth(model.longitude, model.latitude)
    inner = (abs(model.longitude - 53) < 0.7) & (abs(model.latitude - 32.5) < 0.7)
    # One prior serves the whole map, so errors are too small where it is far rougher than usual.
    for part, most in ((inner, 2), (~inner & (model.ray_count >= 3), 1.3)):
        assert xr.corr(model.velocity.where(part), truth) > 0.85
        assert rms(((model.velocity - truth) / model.velocity_std).where(part)) < most


def test_a_few_wild_picks_and_a_stray_station_are_not_ok():
    ends = network(6, (0, 20, 44, 54))[:12]
    velocity = np.random.default_rng(0).uniform(2.5, 4, 12)
    with pytest.warns(gt.GeotomoWarning, match="little is known"):
        model = gt.dispersion_picks(**end_points(ends), velocity=velocity, period=60).tomo.invert()
    assert 2.3 < model.velocity.min() < model.velocity.max() < 4.2

    ends = np.vstack([network(8, (10, 10.2, 45, 45.2)), [[0, 0, 10.1, 45.1]]])
    velocity = np.random.default_rng(0).normal(1.5, 0.02, len(ends))
    picks = gt.dispersion_picks(**end_points(ends), velocity=velocity, period=1)
    with pytest.warns(gt.GeotomoWarning, match=r"0N_0E \(far from the rest\)"):
        picks.tomo.invert()
