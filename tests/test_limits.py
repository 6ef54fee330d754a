"""What cannot fit is refused with its size, and compiled code sees only checked values."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo import limits
from geotomo.forward import BodyRays, Earth
from geotomo.geometry import Grid
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.models.netcdf import _library
from geotomo.io.text import decoding
from tests.body_builders import arrivals_between, geometry, gradient_model
from tests.builders import end_points
from tests.text_samples import SAMPLES

NEEDS = r"would need [\d,.]+ GB of memory, and there is 2.0 GB; \w+"
ARRIVALS = arrivals_between(*geometry(4, 6))
CELLS = gt.grid((51, 53, 35, 37), 0.5, depths=[0, 10, 30])
VOLUME = gt.synthetic.checkerboard(CELLS, 1, background=gradient_model())
MAPS = gt.synthetic.checkerboard(CELLS.drop_vars("depth"), 1).expand_dims(period=[5.0, 10.0])
STATIONS = pd.DataFrame({"station": ["A", "B"], "longitude": [51.5, 52], "latitude": 36})
DEEP = np.linspace(0, 100, 50_000)


@pytest.fixture(autouse=True)
def _small_machine(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 2e9)


def picks_at(periods):
    ends = np.column_stack([np.zeros((len(periods), 3)), np.linspace(1, 2, len(periods))])
    return gt.dispersion_picks(**end_points(ends), velocity=3, period=periods)


def by_hand(**sizes):
    return xr.Dataset(coords={name: np.linspace(1, 60, size) for name, size in sizes.items()})


@pytest.mark.parametrize(
    "request_",
    [
        lambda: gt.grid("global", 0.1, depths=np.arange(1000)),
        lambda: gt.grid("global", 10, depths=range(10**10)),
        lambda: gt.synthetic.checkerboard(by_hand(latitude=50_000, longitude=50_000), 1),
        lambda: ARRIVALS.tomo.kernel(
            through=gradient_model(), grid=by_hand(latitude=900, longitude=900, depth=900)
        ),
        lambda: picks_at(np.linspace(5, 50, 20_000)),
        lambda: gt.concat([picks_at([5.0] * 20_000), picks_at([9.0]).reindex(period=1 + DEEP)]),
        lambda: gt.model_1d(depth=DEEP, vp=6).tomo.predict(ARRIVALS),
        lambda: gradient_model().tomo.dispersion([5, 9, 20]).tomo.invert("depth", depths=DEEP),
        lambda: ARRIVALS.tomo.invert("lotos", uncertainty=True, samples=10**10),
        lambda: gt.synthetic.noise(MAPS, STATIONS, days=10**9),
        lambda: gt.synthetic.noise(MAPS.assign_coords(period=[1e-3, 1]), STATIONS, duration=86400),
    ],
)
def test_requests_are_refused_with_their_size(request_):
    with pytest.raises(gt.GeotomoError, match=NEEDS):
        request_()


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: gt.grid("global", 1e-4), "51,840.0 GB for each map"),
        (lambda: gt.grid("global", 1e-320), "over a billion cells"),
        (lambda: ARRIVALS.tomo.invert("lotos", orientations=10**9), "the limit is 360"),
    ],
)
def test_fixed_limits(request_, message):
    with pytest.raises(gt.GeotomoError, match=message):
        request_()


def test_dispersion_takes_a_model_of_very_many_depths():
    fine, coarse = (gt.model_1d(depth=z, vp=5 + z / 40) for z in (DEEP, DEEP[::499]))
    np.testing.assert_allclose(*(one.tomo.dispersion([5]).velocity for one in (fine, coarse)), 1e-3)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("lotos", "5.5 3", "5.5 1000000000"),
        ("fmst stations", "2\n", "1000000000\n"),
        ("mctomo", "2\n", "1000000000\n"),
        ("surfer", "3 2", "1000000000 1000000000"),
        ("velest-model", " 2 vel", " 1000000000 vel"),
    ],
)
def test_a_header_is_held_to_what_follows(tmp_path, name, old, new):
    with pytest.raises(gt.GeotomoError, match=r"line \d: (1e\+09|1,000,000,000) "):
        SAMPLES[name].read(tmp_path, SAMPLES[name].text.replace(old, new, 1))


def test_gzip_bombs(tmp_path, monkeypatch):
    member = gzip.compress(b"0\n" * 500_000)
    (tmp_path / "a").write_bytes(member * 20)
    with pytest.raises(gt.GeotomoError, match=rf"10,000,000 lines .* {NEEDS}"):
        gt.read(tmp_path / "a")

    monkeypatch.setattr(decoding, "_KEPT_AT_ONCE", 5_000_000)
    assert len(decoding.decompressed(member * 20, "a")) == 20_000_000
    monkeypatch.setattr(decoding, "MOST_BYTES", 100_000_000)
    with pytest.raises(gt.GeotomoError, match=r"a unpacks to about [2-5]\.\d GB"):
        decoding.decompressed(member * 5000, "a")


def test_a_small_netcdf_file_that_declares_a_huge_grid(tmp_path):
    with _library().Dataset(tmp_path / "a.nc", "w") as file:
        for name in ("depth", "latitude", "longitude"):
            file.createDimension(name, 10_000)
        file.createVariable("vs", "f4", tuple(file.dimensions), zlib=True)
    with pytest.raises(gt.GeotomoError, match=rf"a.nc: its 1,000,000,000,000 values {NEEDS}"):
        gt.read(tmp_path / "a.nc")


def record(path, format, **stats):
    header = {"station": "A", "channel": "BHZ", **stats}
    obspy_module().Trace(np.arange(500, dtype=np.float32), header).write(str(path), format)
    return path


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (316, struct.pack("<i", 2 * 10**9), "announces 2,000,000,000 samples"),
        (0, struct.pack("<f", 1e30), "header is damaged"),
        (0, struct.pack("<f", 1e6), "header is damaged"),
        (20, struct.pack("<f", 1e30), "header is damaged"),
    ],
    ids=["npts", "huge delta", "large delta", "b"],
)
def test_absurd_sac_headers(tmp_path, offset, value, message):
    content = bytearray(record(tmp_path / "a", "SAC").read_bytes())
    content[offset : offset + 4] = value
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(gt.GeotomoError, match=message):
        gt.read(tmp_path / "a")


@pytest.mark.filterwarnings("ignore:.*without a position")
def test_an_absurd_miniseed_rate_does_not_spoil_the_other_records(tmp_path):
    paths = record(tmp_path / "a", "MSEED"), record(tmp_path / "b", "MSEED", station="B", delta=1e6)
    with pytest.warns(gt.GeotomoWarning, match=r"absurd start or interval, left out \(b\)"):
        records = gt.read(paths, stations=STATIONS)
    np.testing.assert_array_equal(records.waveform, [np.arange(500)])
    with pytest.raises(gt.GeotomoError, match=NEEDS):
        gt.read(paths[0], sampling_rate=1e6)


def edited(data, name, value):
    """One value changed, behind dask, where validation on entry does not look."""
    values = data[name].values.copy()
    values.flat[1] = value
    changed = {name: data[name].variable.to_base_variable().copy(data=values).chunk()}
    return data.assign(changed) if name in data.data_vars else data.assign_coords(changed)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (edited(VOLUME, "vp", -3), "vp is -3"),
        (edited(VOLUME, "vs", 0), "velocity of 0"),
        (edited(VOLUME, "reference_vp", np.nan), "missing or not positive"),
        (edited(VOLUME, "reference_depth", 99), "rising depths"),
        (edited(gradient_model(), "vs", -1), "vs is -1"),
        (gradient_model().isel(depth=[0]).assign_coords(depth=[np.nan]), "depth .* is missing"),
    ],
)
def test_edited_models_are_not_traced(model, message):
    with pytest.raises(gt.GeotomoError, match=message):
        model.tomo.predict(ARRIVALS)


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        (edited(ARRIVALS, "receiver_depth", 7000), r"ray 1 \(0 to S0\): its station is not"),
        (edited(ARRIVALS, "travel_time", 1e308), "ray 1 .* over a century"),
        (edited(ARRIVALS.assign(weight=ARRIVALS.ray + 1.0), "weight", -1), "weight is negative"),
        (ARRIVALS.assign_coords(source=ARRIVALS.source.where(ARRIVALS.ray != 1)), "has no name"),
    ],
)
def test_edited_arrivals_are_not_searched(arrivals, message):
    with pytest.raises(gt.GeotomoError, match=message):
        arrivals.tomo.locate(gradient_model())


def test_a_vanishing_vs_does_not_reach_the_mode_solver():
    with pytest.raises(gt.GeotomoError, match="layer 1: Vs is under 1 m/s"):
        gt.layered(thickness=[2, 10], vs=[2, 1e-9, 4], vp=[4, 5, 7])


def test_the_tracer_checks_what_a_plugin_gives_it():
    earth, axis = Earth.of(gradient_model()), np.array([0.0, 1.0])
    with pytest.raises(gt.GeotomoError, match="has the shape"):
        earth.with_anomaly(Grid(axis, axis), axis, np.zeros((2, 2, 2, 1)))
    with pytest.raises(gt.GeotomoError, match="at least two rising depths"):
        earth.with_anomaly(Grid(axis, axis), axis[:1])
    with pytest.raises(gt.GeotomoError, match="wave must be 0"):
        earth.trace(BodyRays(np.zeros((1, 3)), np.ones((1, 3)), np.array([-1])))
