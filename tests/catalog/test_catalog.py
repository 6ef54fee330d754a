"""Catalogs on disk, and on a server that these tests start on loopback."""

import base64
import csv
import hashlib
import logging
import sys
import threading
import traceback
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.catalog.entries import shipped_entries
from geotomo.catalog.files import _files
from geotomo.catalog.recipes import RECIPES
from geotomo.studies import alborz

PICKS = b"30 50 31 51 3.1\n30 50 32 53 3.2\n"
SECRET = "dummy-secret"


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder, of which /private wants a login."""

    def send_head(self):
        login = self.headers["Authorization"]
        self.server.requests.append((self.path, login))
        wanted = "Basic " + base64.b64encode(f"user:{SECRET}".encode()).decode()
        if self.path.startswith("/private") and login != wanted:
            return self.send_error(401)
        return super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOTOMO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("GEOTOMO_CATALOG", raising=False)


@pytest.fixture
def serve(tmp_path):
    servers = []

    def serve(name="site"):
        folder = tmp_path / name
        (folder / "private").mkdir(parents=True)
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        server.requests, server.folder = [], folder
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return server

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


def files_entry(url, name="ours", path="v1/raw picks.txt"):
    return f"""
        [{name}]
        type = "files"
        credit = "A synthetic survey"
        url = "{url}"
        hints = {{ period = 10 }}
        files."picks.txt" = {{ path = "{path}", sha256 = "{hashlib.sha256(PICKS).hexdigest()}" }}
    """


def written(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_the_reference_entries():
    stations = gt.catalog.open("kopeh-dagh-stations")
    assert stations.loc["DAMV"].tolist() == [51.971, 35.630, 2520]
    assert gt.catalog.open("zagros-model").vs.sel(depth=45) == 3.99
    assert gt.catalog.open("alborz-region") == alborz.REGION
    table = {"source": "a", "receiver": "TABS", "phase": "P", "travel_time": [9.0]}
    arrivals = gt.read(pd.DataFrame(table), stations=stations)
    assert arrivals.receiver_depth.item() == pytest.approx(-1.106)


def test_every_shipped_entry_is_described_and_data_are_credited():
    listed = gt.catalog.list()
    assert listed["description"].all()
    assert listed.query("type == 'files'")["credit"].all()
    synthetic = listed.query("type == 'synthetic'")
    assert {*synthetic.index} == {*RECIPES}
    assert synthetic["description"].str.contains("ynthetic").all()
    for name in listed.query("type == 'region'").index:
        assert gt.grid(gt.catalog.open(name), 0.1).sizes["latitude"] > 5


@pytest.mark.parametrize("name", [name for name in RECIPES if name.endswith("truth")])
def test_true_models_are_marked_synthetic(name):
    assert gt.catalog.open(name).tomo.validate().attrs["synthetic"] == 1


def test_synthetic_picks_follow_the_seed_and_their_truth():
    picks, truth = gt.catalog.open("iran-picks"), gt.catalog.open("iran-truth")
    noise = (
        picks.velocity.values.ravel() * truth.tomo.predict(picks).values.ravel() / picks.distance
    )
    assert noise.std() == pytest.approx(0.03, rel=0.15)
    xr.testing.assert_identical(picks, gt.catalog.open("iran-picks", seed=0))
    assert not picks.equals(gt.catalog.open("iran-picks", seed=1))


def test_addresses_and_checksums_are_those_of_the_sources(real_data):
    with (real_data / "sources.csv").open() as file:
        sources = {row["file"]: row for row in csv.DictReader(file)}
    for entry in (one for one in shipped_entries().values() if one.type == "files"):
        for file in _files(entry):
            row = sources[f"{entry.values['folder']}/{file.name}"]
            assert file.sha256 == row["sha256"]
            address = "/".join(row[key] for key in ("github_repository", "commit", "path"))
            if row["commit"]:
                assert entry.place.child(file.path).location.split("/", 3)[3] == address


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")
@pytest.mark.parametrize(
    ("name", "dimension", "size"),
    [
        ("taipei", "period", 26),
        ("global-major-arcs", "ray", 4000),
        ("uturuncu", "ray", 14_035),
        ("alaska-nonlinloc", "ray", 123),
        ("hmsl-s06", "depth", 18),
    ],
)
def test_real_sets_are_found_in_the_data_folder(real_data, name, dimension, size):
    data = gt.catalog.open(name)
    assert data.sizes[dimension] == size
    assert data.attrs["credit"] == gt.catalog.list().loc[name, "credit"]


def test_files_are_downloaded_on_request_and_once(serve, tmp_path, capfd):
    server = serve()
    written(server.folder / "v1/raw picks.txt", PICKS)
    catalog = written(tmp_path / "group.toml", files_entry(server.url))
    assert not gt.catalog.list(catalog).loc["ours", "on_disk"]
    with pytest.raises(gt.GeotomoError, match=r"group\.toml, entry 'ours'.*download=True"):
        gt.catalog.open("ours", catalog=catalog)
    assert server.requests == []

    picks = gt.catalog.open("ours", catalog=catalog, download=True, wave="love")
    assert picks.velocity.sel(period=10).values.tolist() == [3.1, 3.2]
    assert (picks.wave, picks.attrs["credit"]) == ("love", "A synthetic survey")
    assert gt.catalog.list(catalog).loc["ours", "on_disk"]
    cached = gt.catalog.fetch("ours", catalog=catalog) / "picks.txt"
    assert len(server.requests) == 1

    cached.write_bytes(PICKS[:16])
    with pytest.raises(gt.GeotomoError, match="download=True"):
        gt.catalog.open("ours", catalog=catalog)
    assert gt.catalog.open("ours", catalog=catalog, download=True).sizes["ray"] == 2
    assert capfd.readouterr() == ("", "")


def test_a_bad_download_is_named_and_not_kept(serve, tmp_path):
    server = serve()
    catalog = written(tmp_path / "group.toml", files_entry(server.url, path="p.txt"))
    with pytest.raises(gt.GeotomoError, match=r"p\.txt: the server answered 404"):
        gt.catalog.fetch("ours", catalog=catalog)
    written(server.folder / "p.txt", PICKS[:-2])
    with pytest.raises(gt.GeotomoError, match=r"SHA-256 of .*p\.txt is not the catalog's"):
        gt.catalog.fetch("ours", catalog=catalog)
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))


def test_the_data_folder_comes_first_and_is_never_changed(serve, tmp_path, monkeypatch):
    server = serve()
    monkeypatch.setenv("GEOTOMO_DATA", str(tmp_path / "data"))
    catalog = written(tmp_path / "group.toml", files_entry(server.url))
    own = written(tmp_path / "data/ours/picks.txt", PICKS)
    assert gt.catalog.fetch("ours", catalog=catalog) == own.parent
    own.write_bytes(b"edited")
    with pytest.raises(gt.GeotomoError, match=r"SHA-256 of picks\.txt in"):
        gt.catalog.fetch("ours", catalog=catalog)
    assert (server.requests, own.read_bytes()) == ([], b"edited")
    with pytest.raises(gt.GeotomoError, match=r"no address.*GEOTOMO_DATA/dispersion/usa"):
        gt.catalog.fetch("usa")


def test_a_group_catalog_joins_the_shipped_ones(model, tmp_path, monkeypatch):
    model.tomo.save(tmp_path / "group/maps.zarr")
    written(tmp_path / "group/raw/v1/raw picks.txt", PICKS)
    text = """
        maps = { type = "store", url = "maps.zarr" }
        iran-region = { type = "region", region = [40, 66, 22, 42] }
    """
    catalog = written(tmp_path / "group/catalog.toml", (text + files_entry("raw")).encode("utf-16"))
    monkeypatch.setenv("GEOTOMO_CATALOG", str(catalog))
    assert {"maps", "ours", "taipei"} < {*gt.catalog.list().index}
    assert gt.catalog.open("iran-region") == (40, 66, 22, 42)
    assert gt.catalog.open("ours").sizes["ray"] == 2
    maps = gt.catalog.open("maps")
    assert maps.velocity.chunks
    np.testing.assert_array_equal(maps.velocity, model.velocity)
    with pytest.raises(gt.GeotomoError, match="did you mean 'maps'"):
        gt.catalog.open("map")


def test_credentials_reach_their_own_server_and_nothing_else(serve, model, tmp_path, caplog):
    home, other = serve(), serve("other")
    model.tomo.save(home.folder / "private/maps.zarr")
    for folder in (home.folder / "private/raw", other.folder):
        written(folder / "v1/raw picks.txt", PICKS)
    text = """
        maps = { type = "store", url = "maps.zarr" }
        absent = { type = "store", url = "absent.zarr" }
    """
    text += files_entry("raw") + files_entry(f"{other.url}?signature={SECRET}", "theirs")
    written(home.folder / "private/group.toml", text)
    catalog = home.url.replace("//", f"//user:{SECRET}@") + f"/private/group.toml?token={SECRET}"

    caplog.set_level(logging.DEBUG)
    shown = [gt.catalog.list(catalog).to_csv()]
    for name in ("maps", "ours", "theirs"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("GEOTOMO_CACHE", str(tmp_path / name))
            data = gt.catalog.open(name, catalog=catalog, download=True).compute()
        assert data.velocity.notnull().any()
        shown += [str(one.attrs) + str(one.encoding) for one in (data, data.velocity)]
    for name, place in [
        ("absent", catalog),
        ("maps", catalog.replace("user", "stranger")),
        ("maps", catalog.replace("group.toml", "maps.zarr/zarr.json")),
    ]:
        with pytest.raises(gt.GeotomoError) as error:
            gt.catalog.open(name, catalog=place)
        shown += traceback.format_exception(error.value)
    assert SECRET not in "".join([*shown, caplog.text])
    assert [login for _, login in other.requests] == [None]


@pytest.mark.slow
def test_a_catalog_in_a_bucket(s3, model, tmp_path):
    model.tomo.save(f"{s3.url}/group/maps.zarr", storage_options=s3.options)
    text = 'maps = { type = "store", url = "maps.zarr" }' + files_entry(f"{s3.url}/group/raw")
    s3.put("group", {"catalog.toml": text.encode(), "raw/v1/raw picks.txt": PICKS})
    access = {"catalog": f"{s3.url}/group/catalog.toml", "storage_options": s3.options}
    maps = gt.catalog.open("maps", **access)
    np.testing.assert_array_equal(maps.velocity, model.velocity)
    assert s3.options["secret"] not in str(maps.attrs)
    assert gt.catalog.open("ours", download=True, **access).sizes["ray"] == 2

    # The entry says where the server is, and the user brings the keys.
    keys = dict(s3.options)
    where = f'url = "{s3.url}/group/maps.zarr", endpoint = "{keys.pop("endpoint_url")}"'
    local = written(tmp_path / "group.toml", f'maps = {{ type = "store", {where} }}')
    assert gt.catalog.open("maps", catalog=local, storage_options=keys).sizes == model.sizes


DIGEST = "0" * 64


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('type = "synthetic", recipe = "planted:run"', "unknown recipe"),
        ('type = "python", code = "import planted"', "unknown type"),
        ('type = "store", url = "a.zarr", driver = "planted.run"', "unknown key 'driver'"),
        ('type = "store", url = "reference://a.json"', "url must be a path or start with"),
        ('type = "store", url = "simplecache::a.zarr"', "url must be a path or start with"),
        ('type = "store", url = "a.zarr", storage_options = {cls = "planted.run"}', "not belong"),
        ('type = "store", url = "a.zarr", endpoint = "http://127.0.0.1"', "of an s3:// url"),
        (f'type = "store", url = "http://user:{SECRET}@127.0.0.1/a"', "holds a login"),
        (f'type = "store", url = "a.zarr", secret = "{SECRET}"', "secret does not belong"),
        (f'type = "files", files = {{"../a" = "{DIGEST}"}}', "without '..'"),
        (f'type = "files", folder = "/a", files = {{a = "{DIGEST}"}}', "must be a relative path"),
        (f'type = "files", files = {{a = "{DIGEST}"}}, hints = {{stations = "/b"}}', "must match"),
        ('type = "files", files = {a = "abc"}', "needs its SHA-256"),
        ('type = "files"', "needs files"),
        ('type = "region", region = "Iran"', "region must be an array"),
        ('type = "region", region = [0, 1, 5, 2]', "south < north"),
        ('type = "stations", stations = {A = {longitude = 1, latitude = 99}}', "latitude of 'A'"),
        ('type = "1-D model", depth = [0, 1], vp = [5, 6, 7]', "3 values for 2 depths"),
        ('description = "no type"', "a table with a type"),
    ],
)
def test_bad_entries_are_refused_by_name_and_run_nothing(tmp_path, monkeypatch, entry, message):
    written(tmp_path / "planted.py", "def run(*_): pass")
    monkeypatch.syspath_prepend(tmp_path)
    catalog = written(tmp_path / "group.toml", f"odd = {{ {entry} }}")
    with pytest.raises(gt.GeotomoError, match=rf"group\.toml, entry 'odd': .*{message}") as error:
        gt.catalog.open("odd", catalog=catalog)
    assert SECRET not in str(error.value)
    assert "planted" not in sys.modules


def test_a_catalog_that_is_absent_or_not_toml(tmp_path):
    with pytest.raises(gt.GeotomoError, match=r"group\.toml: there is no such file"):
        gt.catalog.list(tmp_path / "group.toml")
    with pytest.raises(gt.GeotomoError, match=r"group\.toml is not TOML.*line 2"):
        gt.catalog.list(written(tmp_path / "group.toml", "[a]\ntype = region\n"))
