"""Files as people save them."""

import gzip
import re

import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests.text_samples import PLAIN, SAMPLES, TABLE

NAMED = "lat1 lon1 lat2 lon2 vel\n" + PLAIN
PERSIAN = str.maketrans("0123456789.", "۰۱۲۳۴۵۶۷۸۹٫")

SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "legacy title": lambda text: ("Données de Genève\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "aligning tabs": lambda text: text.replace(" ", "\t\t"),
    "commas": lambda text: text.replace(" ", ", "),
    "quoted": lambda text: '"' + text.strip().replace(" ", '","').replace("\n", '"\n"') + '"',
    "decimal comma": lambda text: text.replace(".", ","),
    "semicolons": lambda text: text.replace(".", ",").replace(" ", ";"),
    "excel": lambda text: "sep=;\nTitle;;;;\n;;;;\n" + text.replace(" ", ";") + ";;;;\n",
    "titles": lambda text: "2024 survey of the basin\n\n# remark\n" + text + "\n \n",
    "upper case": str.upper,
    "persian digits": lambda text: text.replace(PLAIN, PLAIN.translate(PERSIAN)),
    "typography": lambda text: text.replace("-", "−").replace(" ", "\u00a0"),
    "fortran": lambda text: text.replace("3.125", "0.3125D+01"),
    "trailing remark": lambda text: text.replace("3.25\n", "3.25 # checked twice\n"),
}


def read(tmp_path, content, **hints):
    (tmp_path / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
    return gt.read(tmp_path / "a", period=10, **hints)


@pytest.mark.parametrize("text", [PLAIN, NAMED], ids=["plain", "named"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_it_reads_like_the_clean_file(tmp_path, text, way):
    clean = read(tmp_path, PLAIN)
    assert clean.velocity.values.ravel().tolist() == [3.125, 3.25, 3.5]
    xr.testing.assert_equal(read(tmp_path, SAVED_AS[way](text)), clean)


def test_names_in_a_legacy_code_page_are_not_guessed(tmp_path):
    content = "source,lat1,lon1,lat2,lon2,vel\nتهران,30,50,31,52,3\n".encode("cp1256")
    with pytest.raises(gt.GeotomoError, match=r"line 2: .* give encoding="):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding="cp1256").source.item() == "تهران"


def test_a_row_of_units_and_a_cell_of_two_lines(tmp_path):
    text = 'lat1,lon1,lat2,lon2,vel,note\ndeg,deg,deg,deg,m/s,\n30,50,31,52,15,"two\nlines"\n'
    assert read(tmp_path, text).velocity.item() == 0.015


def test_a_spreadsheet_error_is_not_a_comment(tmp_path):
    with pytest.raises(gt.GeotomoError, match="line 2: source_latitude is '#DIV/0!'"):
        read(tmp_path, PLAIN.replace("32.5", "#DIV/0!"))


def test_a_truncated_gzip_file(tmp_path):
    with pytest.raises(gt.GeotomoError, match="cut short"):
        read(tmp_path, gzip.compress(PLAIN.encode())[:-9])


def typed_in_persian(text):
    """Numbers only, as a person would: names, marks and keywords stay as they are."""
    return re.sub(r"(?<![A-Za-z.\d])\d[\d.]*", lambda found: found[0].translate(PERSIAN), text)


def from_a_european_spreadsheet(text):
    if "," in text:
        return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
    return re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub(r"(?<=\S) +", ";", text))


# Several ways at once, so that every reader meets each of them.
ALL_AT_ONCE = {
    "windows": lambda text: f"Synthetic survey\n\n{text}\n \n".replace("\n", "\r\n").encode(
        "utf-16"
    ),
    "persian": lambda text: ("# دادهٔ ساختگی\n" + typed_in_persian(text)).encode("utf-8-sig"),
    "legacy": lambda text: gzip.compress(f"Données\r{text.swapcase()}".encode("cp1252")),
    "spreadsheet": from_a_european_spreadsheet,
}
NO_SPREADSHEETS = ("velest", "velest stations", "hypodd-model")


@pytest.mark.parametrize(
    ("name", "way"),
    [
        (name, way)
        for name in SAMPLES
        for way in ALL_AT_ONCE
        if way != "spreadsheet" or name not in NO_SPREADSHEETS
    ],
)
def test_every_reader_gives_the_right_values(tmp_path, name, way):
    sample = SAMPLES[name]
    data = sample.read(tmp_path, ALL_AT_ONCE[way](sample.text))
    for variable, values in sample.expected.items():
        np.testing.assert_allclose(data[variable].values.ravel(), values, rtol=1e-9)


def test_lines_that_a_spreadsheet_took_for_one_cell(tmp_path):
    quoted = "".join(f'"{line}"\n' for line in NAMED.replace(" ", ",").splitlines())
    xr.testing.assert_equal(read(tmp_path, quoted), read(tmp_path, PLAIN))


def test_a_workbook_is_called_one(tmp_path):
    with pytest.raises(gt.GeotomoError, match=r"workbook; .* save the sheet as CSV"):
        read(tmp_path, b"PK\x03\x04" + bytes(99))


def test_names_match_across_keyboards_case_and_accents(tmp_path):
    picks = TABLE["picks.csv"].replace("AAA,P", "کیش۱,P").replace("AAA", "كيش1")
    picks = (
        picks.replace("BBB", "Gene\u0300ve").replace("first", "Sé", 1).replace("first", "Se\u0301")
    )
    stations = TABLE["stations.csv"].replace("AAA", "كيش١").replace("BBB", "GENÈVE")
    sample = SAMPLES["csv arrivals"]._replace(files=TABLE | {"stations.csv": stations})
    arrivals = sample.read(tmp_path, picks)
    assert arrivals.receiver_depth.values.tolist() == sample.expected["receiver_depth"]
    assert arrivals.receiver.values.tolist()[:2] == ["کیش۱", "کیش۱"]
    assert arrivals.tomo.events().index.tolist() == ["Sé", "second"]


@pytest.mark.parametrize(
    "stations",
    [
        "code,lon,lat,elev_km\nAAA,50.25,30.125,1.2\nBBB,50.5,30.375,0.3\nCCC,50.625,30.75,0.15\n",
        "code,lon,lat,depth\n,deg,deg,m\nAAA,50.25,30.125,-1200\nBBB,50.5,30.375,-300\n"
        "code,lon,lat,depth\nCCC,50.625,30.75,-150\n",
        "# lon lat z name\n" + SAMPLES["lotos stations"].text,
    ],
    ids=["units in the name", "a row of units, and pasted files", "z"],
)
def test_station_heights_are_never_dropped(tmp_path, stations):
    arrivals = SAMPLES["csv stations"].read(tmp_path, stations)
    np.testing.assert_allclose(arrivals.receiver_depth, [-1.2, -1.2, -0.3, -0.15])


def test_a_long_persian_correlation_is_recognised(tmp_path):
    text = "102.75 25.125\n103.5 26.25\n" + "".join(f"{lag} 1.5 2.5\n" for lag in range(900))
    for padding in ("", " "):  # one of them cuts a character where recognition stops reading
        content = (padding + typed_in_persian(text)).encode("utf-8-sig")
        assert SAMPLES["yao-correlation"].read(tmp_path, content).sizes["lag"] == 1799


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_catalog_saved_on_windows(tmp_path, encoding):
    place = "{longitude = 51.5, latitude = 35.75}"
    text = f'# شبکه\r\n[net]\r\ntype = "stations"\r\nstations."تهران" = {place}'
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    stations = gt.catalog.open("net", catalog=tmp_path / "a.toml")
    assert stations.loc["تهران"].tolist() == [51.5, 35.75, 0]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("[۴۴, 64, 25, 40]", "line 3"),
        ("[true, 64, 25, 40]", "region must be"),
        ("[" * 5000, "not TOML"),
    ],
    ids=["digits", "truth", "nesting"],
)
def test_a_catalog_that_toml_forbids(tmp_path, edges, message):
    (tmp_path / "a.toml").write_text(f'[a]\ntype = "region"\nregion = {edges}', encoding="utf-8")
    with pytest.raises(gt.GeotomoError, match=message):
        gt.catalog.open("a", catalog=tmp_path / "a.toml")


NORDIC = [
    " 2020 0102 0304  5.5 L  30.250  50.125  5.5  SYN".ljust(79) + "1",
    " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO SNR AR TRES  W DIS CAZ7",
    " GÉN  SZ IP   0   0304  9.00".ljust(80),
]
NONLINLOC = [
    'NLLOC "synthetic" "LOCATED" "Location completed."',
    'SIGNATURE "synthetic NLLoc:v6.00.0 01Jan2020 00h00m00"',
    'COMMENT "synthetic"',
    "HYPOCENTER x 0 y 0 z 5.5 OT 5.5 ix -1 iy -1 iz -1",
    "GEOGRAPHIC OT 2020 01 02 03 04 5.5 Lat 30.25 Long 50.125 Depth 5.5",
    "QUALITY Pmax 1 MFmin 1 MFmax 1 RMS 0.1 Nphs 1 Gap 90 Dist 1 Mamp 0 0 Mdur 0 0",
    "STATISTICS ExpectX 0 Y 0 Z 5 CovXX 1 XY 0 XZ 0 YY 1 YZ 0 ZZ 1 EllAz1 0 Dip1 0 Len1 1 Az2 0 "
    "Dip2 0 Len2 1 Len3 1",
    "QML_OriginQuality assocPhCt 1 usedPhCt 1 assocStaCt 1 usedStaCt 1 depthPhCt 0 stdErr 0.1 "
    "azGap 90 secAzGap 90 gtLevel - minDist 1 maxDist 50 medDist 20",
    "QML_OriginUncertainty horUnc 1 minHorUnc 1 maxHorUnc 1 azMaxHorUnc 0",
    "PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per > TTpred Res Weight",
    "GÉN ? Z ? P ? 20200102 0304 9.0 GAU 0.1 0 0 0 > 1 0 1 0 0 0 10 0 0 90 9 0",
    "END_PHASE",
    "END_NLLOC",
]


@pytest.mark.parametrize("lines", [NORDIC, NONLINLOC], ids=["nordic", "nonlinloc"])
@pytest.mark.parametrize("way", ["windows", "persian"])
def test_the_formats_that_obspy_parses(tmp_path, lines, way):
    (tmp_path / "stations.txt").write_text("GÉN 30.125 50.25 1200\n", encoding="utf-8")
    (tmp_path / "a").write_bytes(ALL_AT_ONCE[way]("\n".join(lines) + "\n"))
    arrivals = gt.read(tmp_path / "a")
    found = [arrivals[name].item() for name in ("receiver", "travel_time", "source_latitude")]
    assert found == ["GÉN", 3.5, 30.25]
