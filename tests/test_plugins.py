import subprocess
import sys

import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main

BACK_PROJECTION = '''
import numpy as np
import xarray as xr

def invert(data, *, floor=1e-9):
    """Mean path slowness in each cell."""
    kernel = data.tomo.kernel_array()
    weight = kernel * data.velocity.notnull()
    slowness = (weight / data.velocity).sum("ray") / (weight.sum("ray") + floor)
    velocity = (1 / slowness.where(slowness > 0)).compute().drop_attrs()
    return xr.Dataset({"velocity": velocity})
'''


def test_a_plain_function_is_found_by_name(install, picks, capsys):
    install("backproject", BACK_PROJECTION, "[geotomo.methods]\nmean = backproject:invert\n")
    model = picks.tomo.invert("mean", spacing=1)
    assert model.velocity.attrs["units"] == "km/s"
    assert model.attrs["options"] == '{"floor": 1e-09}'
    assert model.velocity.sel(period=10).mean() == pytest.approx(3, rel=0.01)
    assert main(["methods"]) == 0
    assert "Mean path slowness" in capsys.readouterr().out


def test_a_broken_plugin_breaks_only_itself(install, picks, capsys):
    install("shattered", "import absent_library", "[geotomo.methods]\nbad = shattered:invert\n")
    with pytest.raises(gt.GeotomoError, match=r"'bad'.*absent_library.*what shattered needs"):
        picks.tomo.invert("bad")
    assert "velocity" in picks.tomo.invert("tikhonov", spacing=1)
    assert main(["methods"]) == 0
    listed = capsys.readouterr().out
    assert "broken" in listed
    assert "dispersion picks -> map" in listed


@pytest.mark.parametrize(
    ("module", "source", "message"),
    [
        ("quitter", "raise SystemExit(3)", "SystemExit: 3; reinstall or uninstall quitter"),
        ("hollow", "", "has no attribute 'invert'; reinstall or uninstall hollow"),
        ("constant", "invert = 3", "not a function; the entry point in constant must"),
        ("silent", "def invert(data): pass", "NoneType, not a Dataset; mend silent.invert"),
    ],
)
def test_faults_name_the_plugin_and_the_mend(install, picks, module, source, message):
    install(module, source, f"[geotomo.methods]\nfaulty = {module}:invert\n")
    with pytest.raises(gt.GeotomoError, match=f"'faulty'.*{message}"):
        picks.tomo.invert("faulty", spacing=1)


def test_name_clashes_and_misspellings(install, picks):
    with pytest.raises(gt.GeotomoError, match="did you mean 'tikhonov'"):
        picks.tomo.invert("tikonov")
    with pytest.raises(gt.GeotomoError, match="tikhonov option 'oder'; did you mean 'order'"):
        picks.tomo.invert("tikhonov", oder=2)
    with pytest.raises(gt.GeotomoError, match=r"'absent'.*once its package is installed"):
        picks.tomo.invert("absent")
    install("rival", "", "[geotomo.methods]\ntikhonov = rival:invert\n")
    clash = "claimed by geotomo_tikhonov:invert and rival:invert; uninstall geotomo or rival"
    with pytest.raises(gt.GeotomoError, match=clash):
        picks.tomo.invert("tikhonov")


def test_a_declaration_earns_units_and_validation(picks, model):
    @gt.method(takes="dispersion picks", gives="map", units={"value": "km/s"})
    def uniform(data, *, value):
        shape = data.sizes["latitude"], data.sizes["longitude"]
        grid = data[["latitude", "longitude"]]
        return grid.assign(velocity=(("latitude", "longitude"), np.full(shape, value)))

    assert picks.tomo.invert(uniform, value="2500 m/s").velocity.max() == 2.5
    broken = r"'uniform' returned a bad result: velocity is -1.*mend tests.test_plugins.uniform"
    with pytest.raises(gt.GeotomoError, match=broken):
        picks.tomo.invert(uniform, value=-1)
    with pytest.raises(gt.GeotomoError, match="needs the option value"):
        picks.tomo.invert(uniform)
    with pytest.raises(gt.GeotomoError, match="uniform: expected dispersion picks"):
        model.tomo.invert(uniform, value=3)


READER = """
import pandas as pd
import geotomo as gt

@gt.reader(recognise=lambda source: source.rows[0].fields == ["HOUSE", "FORMAT"])
def read(source, *, scale=1):
    names = ["source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude"]
    values = source.numbers(source.data_rows, names)
    return pd.DataFrame(values, columns=names).assign(velocity=3 * scale)
"""


def test_a_reader_plugin(install, tmp_path):
    install("house", READER, "[geotomo.readers]\nhouse = house:read\n")
    (tmp_path / "a.txt").write_text("HOUSE FORMAT\n50 30 51,5 31\n")
    picks = gt.read(tmp_path / "a.txt", period=5, scale=1.5)
    assert (picks.velocity.item(), picks.receiver_longitude.item()) == (4.5, 51.5)


def test_a_plugin_gets_its_file_though_the_numbers_look_like_a_plain_table(install, tmp_path):
    install("house", READER, "[geotomo.readers]\nhouse = house:read\n")
    (tmp_path / "a.txt").write_text("HOUSE FORMAT\n50 30 51 31 7\n")
    assert gt.read(tmp_path / "a.txt", period=5).source_longitude.item() == 50


def test_a_reader_named_like_a_built_in_format(install, tmp_path):
    install("shadow", READER, "[geotomo.readers]\nplain = shadow:read\n")
    (tmp_path / "house.txt").write_text("HOUSE FORMAT\n50 30 51 31\n")
    (tmp_path / "plain.txt").write_text("30 50 31 51 3.5\n")
    assert gt.read(tmp_path / "house.txt", period=5).velocity.item() == 3
    with pytest.warns(gt.GeotomoWarning, match=r"\(shadow\) is not used; rename"):
        assert gt.read(tmp_path / "plain.txt", period=5, format="plain").velocity.item() == 3.5


@pytest.mark.parametrize(
    ("module", "result", "message"),
    [
        ("a_list", "[]", "it is list"),
        ("a_table", "pd.DataFrame({'source_longitude': [1], 'velocity': 3})", "source_latitude"),
        ("a_dataset", "xr.Dataset({'vs': ('depth', [-1.0])}, {'depth': [0]})", "vs is -1"),
    ],
)
def test_a_reader_answers_for_its_result(install, tmp_path, module, result, message):
    source = f"import pandas as pd, xarray as xr\ndef read(source): return {result}"
    install(module, source, f"[geotomo.readers]\nodd = {module}:read\n")
    (tmp_path / "a.txt").write_text("1")
    with pytest.raises(gt.GeotomoError, match=rf"'odd'.*a.txt.*{message}.*mend {module}.read"):
        gt.read(tmp_path / "a.txt", format="odd", period=5)


def test_a_broken_reader_breaks_only_itself(install, tmp_path):
    install("cracked", "import absent_library", "[geotomo.readers]\ncracked = cracked:read\n")
    (tmp_path / "plain.txt").write_text("30 50 31 51 3.5\n")
    (tmp_path / "other.txt").write_text("HOUSE FORMAT\n")
    assert gt.read(tmp_path / "plain.txt", period=5).velocity.item() == 3.5
    with pytest.raises(gt.GeotomoError, match=r"no known format.*'cracked'.*absent_library"):
        gt.read(tmp_path / "other.txt")


def test_importing_geotomo_loads_nothing_heavy():
    heavy = "{'numba', 'cartopy', 'obspy', 'matplotlib', 'netCDF4', 'pooch', 'geotomo_tikhonov'}"
    script = f"import sys, geotomo; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
