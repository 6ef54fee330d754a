"""Files for and from other programs, parsed here without geotomo's readers where that matters."""

import base64
import csv
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file

import geotomo as gt
from geotomo.io.models.netcdf import _library
from tests.body_builders import arrivals_between, cartesian, geometry, gradient_model
from tests.builders import end_points, network

SPACE = ("depth", "latitude", "longitude")


@pytest.fixture(scope="module")
def volume():
    cells = gt.grid((51, 53, 35.2, 36.7), 0.25, depths=[-5, 0, 10, 25, 80])
    board = gt.synthetic.checkerboard(cells, 0.5, 0.04, height=15, background=gradient_model())
    return board.assign(vs=board.vs * (1 + 0.01 * (board.longitude - 52)).variable)


def opened(path):
    return _library().Dataset(path)


def classic(path, axes=None, **fields):
    """A NetCDF-3 file, written by SciPy, from (values, attributes) for each axis and field."""
    axes = {"depth": ([0, 20], {}), "lat": ([30, 31], {}), "lon": ([50, 51, 52], {})} | (axes or {})
    axes = {name: axis for name, axis in axes.items() if axis}
    with netcdf_file(path, "w") as file:
        for name, (values, _) in axes.items():
            file.createDimension(name, len(values))
        for name, (values, attributes) in (axes | fields).items():
            variable = file.createVariable(name, "f", [name] if name in axes else list(axes))
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def test_an_emc_file_has_what_emc_asks_for_and_reads_back(volume, tmp_path):
    volume = volume.where(volume.longitude > 51.2)
    before, path = volume.copy(deep=True), tmp_path / "TEST.r0.0.nc"
    volume.tomo.export(path, attributes={"reference": "A synthetic test"})
    xr.testing.assert_identical(volume, before)
    with opened(path) as file:
        assert file.data_model == "NETCDF4_CLASSIC"
        assert (file["vs"].dimensions, file["depth"].positive) == (SPACE, "down")
        assert {"long_name", "units", "display_name", "source"} <= {*file["vp_vs"].ncattrs()}
        named = "title model model_type model_subtype summary year Conventions author_name"
        assert {*named.split()} <= {*file.ncattrs()}
        assert (file.id, file.data_revision, file.data_layout) == ("TEST.r0.0", "r0.0", "vertex")
        assert (file.geospatial_lon_min, file.geospatial_lat_resolution) == (51.125, 0.25)
        assert (file.geospatial_vertical_max, file.reference) == (80, "A synthetic test")
    again = gt.read(path)
    xr.testing.assert_equal(again, volume.tomo.fields())
    assert again.attrs["synthetic"] == 1
    assert "checkerboard" in again.attrs["history"]


def test_maps_keep_their_periods_and_wave(model, tmp_path):
    model.assign_coords(wave="love").tomo.export(tmp_path / "maps.nc")
    again = gt.read(tmp_path / "maps.nc", period=20)
    np.testing.assert_array_equal(again.velocity, model.velocity.sel(period=20))
    assert again.wave == "love"
    with pytest.raises(gt.GeotomoError, match=r"maps\.nc: there is no wave rayleigh"):
        gt.read(tmp_path / "maps.nc", wave="rayleigh")


def test_a_volume_from_netcdf_is_a_truth_and_a_start(volume, tmp_path):
    volume.tomo.export(tmp_path / "earth.nc", ["vp", "vs"])
    earth = gt.read(tmp_path / "earth.nc")
    arrivals = arrivals_between(*geometry(20, 10))
    simulated = arrivals.tomo.simulate(earth, noise=0.005)
    np.testing.assert_allclose(
        simulated.travel_time, arrivals.tomo.simulate(volume).travel_time, atol=0.03
    )
    with pytest.warns(
        gt.GeotomoWarning, match="no model predicts better"
    ):  # the start is the truth
        found = simulated.tomo.invert("lotos", start=earth, iterations=1, spacing="10 km")
    assert found.tomo.compare(earth).correlation.sel(depth=10, method="nearest").min() > 0.9

    crust = earth.sel(depth=slice(0, None)).isel(longitude=[0, 3], latitude=[0, 3])
    shear = crust.tomo.dispersion([5, 10, 20]).tomo.invert("depth", start=crust)
    np.testing.assert_allclose(shear.vs, crust.vs, rtol=0.015)  # the checkers are ±4%


def test_odd_axes_units_and_gaps(tmp_path):
    values = 3000 + np.arange(12.0).reshape(2, 2, 3)
    values[0, 0, 0] = -1
    axes = {
        "depth": ([-20_000, 0], {"units": "meters", "positive": "up"}),
        "lat": ([30.3, 30.1], {}),
        "lon": ([240, 241, 242], {}),
    }
    path = classic(
        tmp_path / "odd.dat",
        axes,
        Vs=(values, {"units": "m.s-1", "missing_value": "-1", "valid_range": [0, 1]}),
        rho=(270, {"display_name": "Density (kg/m3)", "scale_factor": 10.0}),
    )
    model = gt.read(path)
    assert [model[axis].values.tolist() for axis in SPACE] == [
        [0, 20],
        [30.1, 30.3],
        [-120, -119, -118],
    ]
    np.testing.assert_allclose(model.vs.sel(depth=20, latitude=30.3), [np.nan, 3.001, 3.002])
    np.testing.assert_allclose(model.density, 2.7)


@pytest.mark.parametrize(
    ("stored", "longitude", "vs"),
    [([0, 90, 180, 270, 360], [-180, -90, 0, 90], [3, 4, 1, 2]), ([170, -170], [170, 190], [1, 2])],
)
def test_longitudes_wrap_unless_that_cuts_the_model(tmp_path, stored, longitude, vs):
    values = np.arange(len(stored)) % 4 + 1, {"units": "km/s"}
    row = gt.read(classic(tmp_path / "a.nc", {"lon": (stored, {})}, vs=values)).vs[0, 0]
    assert (row.longitude.values.tolist(), row.values.tolist()) == (longitude, vs)


def test_guesses_are_reported(tmp_path):
    with pytest.warns(gt.GeotomoWarning, match=r"vp in a\.nc has no units.*m/s"):
        assert gt.read(classic(tmp_path / "a.nc", vp=(6000, {}))).vp.max() == 6
    with pytest.warns(gt.GeotomoWarning, match="8 values such as (-999|99999) were taken as gaps"):
        model = gt.read(classic(tmp_path / "b.nc", vs=([3, -999, 99999], {"units": "km/s"})))
    assert model.vs.count() == 4


def test_anisotropy_anomalies_and_unknown_names(tmp_path):
    speed = {"units": "km/s"}
    model = gt.read(classic(tmp_path / "a.nc", vsv=(3, speed), vsh=(3.3, speed)))
    assert model.vs.max() == pytest.approx(((2 * 3**2 + 3.3**2) / 3) ** 0.5)

    path = classic(tmp_path / "b.nc", mine=(0.02, {"units": "1"}))
    assert list(gt.read(path)) == ["mine"]
    reference = gt.model_1d(depth=[0, 40], vp=7, vs=[3, 4])
    model = gt.read(path, variables={"mine": "dvs"}, reference=reference)
    np.testing.assert_allclose(model.vs[:, 0, 0], [3.06, 3.57])
    assert list(gt.read(classic(tmp_path / "c.nc", vs=(2, {"units": "%"})))) == ["dvs"]


@pytest.mark.parametrize(
    ("layout", "hints", "message"),
    [
        ({"axes": {"lon": None, "x": ([0, 1], {})}, "vs": (3, {})}, {}, "no longitude axis"),
        ({}, {}, "no variable lies on its grid"),
        ({"vs": (3, {"units": "furlongs"})}, {}, "vs is in 'furlongs'"),
        ({"vs": (-3, {"units": "km/s"})}, {}, "vs is -3 at depth 0"),
        ({"a": (1, {}), "b": (1, {})}, {"variables": {"a": "b"}}, "a and b both hold b"),
        ({"vel": (1, {})}, {"variables": {"vell": "vs"}}, "did you mean 'vel'"),
        ({"q": (1, {})}, {"reference": gt.model_1d(depth=[0], vp=6)}, "reference= is for dvp"),
    ],
)
def test_unusable_netcdf_is_refused_by_name(tmp_path, layout, hints, message):
    with pytest.raises(gt.GeotomoError, match=rf"bad\.nc: .*{message}"):
        gt.read(classic(tmp_path / "bad.nc", **layout), **hints)


def test_a_file_cut_short_is_refused(volume, tmp_path):
    volume.tomo.export(tmp_path / "new.nc")
    for path in (tmp_path / "new.nc", classic(tmp_path / "old.nc", vs=(3, {"units": "km/s"}))):
        whole = path.read_bytes()
        for kept in (20, len(whole) // 2, len(whole) - 8):
            path.write_bytes(whole[:kept])
            with pytest.raises(gt.GeotomoError, match=r"\.nc: .*cut short"):
                gt.read(path)


def test_the_real_emc_samples(real_data):
    folder, start = real_data / "models/emc", gt.catalog.open("zagros-model")
    moho = gt.read(folder / "KEA20-Moho.r0.0.nc")
    assert moho.moho_depth.sel(longitude=90, latitude=32.2) > 65  # Tibet
    crust = gt.read(folder / "Crustal_Thickness_Error.nc")
    assert crust.crustal_thickness.isnull().sum() == 394
    assert start.tomo.with_moho(crust[["crustal_thickness"]]).sizes["latitude"] == 49

    mantle = gt.read(folder / "HMSL-S06_dvs.nc", reference=start)
    assert mantle.dvs.min() == pytest.approx(-10.73)
    rays = gt.rays(**end_points([(-100, 55, -80, 55), (-115, -5, -112, -25)]))
    maps = mantle[["vs"]].sel(depth=slice(400), latitude=slice(-32, 64), longitude=slice(-122, -70))
    shield, ridge = rays.tomo.simulate(maps.tomo.dispersion([60])).velocity.values
    assert shield > 1.03 * ridge


def test_a_gmt_grid_of_cells_is_pixel_registered(model, tmp_path):
    one = model.sel(period=20)
    one.isel(latitude=slice(None, None, -1)).tomo.export(tmp_path / "map.grd")
    with opened(tmp_path / "map.grd") as file:
        assert [*file.variables].count("velocity") == len(file.variables) - 2
        assert (file.node_offset, file.period) == (1, 20)
        edges = one.longitude.values[[0, -1]] + [-0.25, 0.25]
        np.testing.assert_allclose(file["longitude"].actual_range, edges)
        np.testing.assert_allclose(file["velocity"][:], one.velocity, rtol=1e-6)
        extremes = [one.velocity.min(), one.velocity.max()]
        np.testing.assert_allclose(file["velocity"].actual_range, extremes, rtol=1e-6)


def test_a_volume_is_a_gridline_registered_cube(volume, tmp_path):
    volume.tomo.export(tmp_path / "cube.grd", "dvp")
    with opened(tmp_path / "cube.grd") as file:
        assert (file.node_offset, file["dvp"].dimensions) == (0, SPACE)
        assert file["longitude"].actual_range.tolist() == [51.125, 52.875]


def test_text_is_lon_lat_depth_value(volume, tmp_path):
    masked = volume.where(volume.longitude > 51.2).transpose("longitude", ...)
    masked.tomo.export(tmp_path / "vs.xyz")
    lines = (tmp_path / "vs.xyz").read_text().splitlines()
    assert lines[0] == "# synthetic"
    assert lines[1].endswith("depth[km] vs[km/s]")
    assert lines[2] == "51.125 35.325 -5 NaN"
    table = np.loadtxt(lines)
    places = {axis: xr.DataArray(table[:, 2 - at]) for at, axis in enumerate(SPACE)}
    assert len(table) == volume.vs.size
    np.testing.assert_allclose(table[:, 3], masked.vs.sel(places), rtol=1e-9)

    volume.sel(depth=10).tomo.export(tmp_path / "slice.txt", ["vp", "vs"])
    table = np.loadtxt(tmp_path / "slice.txt")
    assert (table.shape, {*table[:, 2]}) == ((48, 5), {10})


def vtk_arrays(path):
    root = ElementTree.parse(path).getroot()
    shape = [int(last) + 1 for last in root[0].get("WholeExtent").split()[::-2]]
    arrays = {}
    for array in root.find(".//Piece").iter("DataArray"):
        content = base64.b64decode(array.text)
        assert int.from_bytes(content[:8], "little") == len(content) - 8
        arrays[array.get("Name")] = np.frombuffer(content[8:]).reshape(*shape, -1)
    return arrays


def test_vtk_points_keep_true_distances_with_z_up(volume, tmp_path):
    volume.tomo.export(tmp_path / "volume.vts")
    arrays = vtk_arrays(tmp_path / "volume.vts")
    places = {axis: xr.DataArray(arrays[axis].ravel()) for axis in SPACE}
    np.testing.assert_array_equal(arrays["vs"].ravel(), volume.vs.sel(places))
    points = arrays["points"]
    true = cartesian(np.concatenate([arrays[axis] for axis in SPACE[::-1]], axis=-1))
    apart = (np.linalg.norm(one - one[0, 0, 0], axis=-1) for one in (points, true))
    np.testing.assert_allclose(*apart, atol=1e-6)
    steps = [points[0, 0, 1], points[0, 1, 0], points[1, 0, 0]] - points[0, 0, 0]
    np.testing.assert_allclose(steps / np.linalg.norm(steps, axis=1)[:, None], np.eye(3), atol=0.02)


def test_global_maps_close_in_vtk(tmp_path):
    board = gt.synthetic.checkerboard(gt.grid("global", 30), 60).expand_dims(period=[50, 100.5])
    board.tomo.export(tmp_path / "globe.vts")
    arrays = vtk_arrays(tmp_path / "globe.vts")
    assert {"velocity_50s", "velocity_100.5s"} < {*arrays}
    np.testing.assert_allclose(arrays["points"][:, :, 0], arrays["points"][:, :, -1], atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(arrays["points"], axis=-1), 6371)


def test_what_cannot_be_exported_is_refused(picks, model, tmp_path):
    both = xr.concat(
        [model.tomo.fields().assign_coords(wave=w) for w in ("love", "rayleigh")], "wave"
    )
    for data, name, options, message in [
        (model, "a.png", {}, "cannot tell the format from '.png'"),
        (model, "a.nc", {"variables": "velocty"}, "did you mean 'velocity'"),
        (model, "a.grd", {"variables": ["velocity", "ray_count"]}, "holds one variable"),
        (model, "a.vts", {"attributes": {"title": "A"}}, "no place for attributes"),
        (model.rename(velocity_std="a/b"), "a.nc", {}, "netCDF cannot hold"),
        (both, "a.nc", {}, "select one wave first"),
        (picks, "a.nc", {}, "use tomo.to_csv"),
    ]:
        with pytest.raises(gt.GeotomoError, match=message):
            data.tomo.export(tmp_path / name, **options)
    assert not any(tmp_path.iterdir())


def test_an_export_goes_to_a_bucket_and_back(model, s3):
    model.tomo.export(f"{s3.url}/maps.nc", storage_options=s3.options)
    again = gt.read(f"{s3.url}/maps.nc", storage_options=s3.options)
    np.testing.assert_array_equal(again.velocity, model.velocity)


def test_a_full_disk_leaves_the_earlier_export(model, tmp_path, monkeypatch):
    def half_written(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError("No space left on device")

    (tmp_path / "map.xyz").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(OSError, match="No space"):
        model.tomo.export(tmp_path / "map.xyz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


MISREAD = ["=1+1", "+A1", "-X", "@SUM(A1)", "007", "12", "1E5", "MAR1", "1-2", "TRUE", "5%", "'007"]
HARMLESS = ["DAMV", "034A", "MAR", "E12", "TA.M14A", "35.2N_51.4E", "'Ain", "MARS1"]


def column(path, name):
    with path.open(newline="") as file:
        return [row[name] for row in csv.DictReader(file)]


def test_station_names_stay_text_and_read_back(tmp_path):
    names, path = MISREAD + HARMLESS, tmp_path / "picks.csv"
    ends = end_points(network(7)[: len(names)])
    gt.dispersion_picks(**ends, source=names, receiver=names, velocity=3, period=5).tomo.to_csv(
        path
    )
    for end in ("source", "receiver"):
        assert column(path, end) == [f"'{name}" for name in MISREAD] + HARMLESS
        assert gt.read(path)[end].values.tolist() == names


def test_event_names_are_guarded_but_serial_numbers_are_not(tmp_path):
    sources, receivers = geometry(2, 2)
    names = {"source": np.repeat(["=A1", "17"], 4), "receiver": np.tile(["1", "1", "02", "02"], 2)}
    arrivals = arrivals_between(sources, receivers, **names)
    arrivals.tomo.write_events(tmp_path / "events.csv")
    assert column(tmp_path / "events.csv", "source") == ["'=A1", "17"]
    arrivals.tomo.to_csv(tmp_path / "picks.csv")
    assert {*column(tmp_path / "picks.csv", "receiver")} == {"'1", "'02"}
    stations = arrivals.tomo.stations()[["longitude", "latitude"]] + 0.01
    again = gt.read(tmp_path / "picks.csv", stations=stations)
    np.testing.assert_allclose(again.receiver_latitude, arrivals.receiver_latitude + 0.01)
    assert again.source.values.tolist() == arrivals.source.values.tolist()
