"""Files as people save them."""

import gzip

import pytest
import xarray as xr

import geotomo as gt

PLAIN = "30.5 -50.25 31.5 52.75 3.125\n32.5 -51.25 33.5 53.75 3.25\n34.5 -52.25 35.5 54.75 3.5\n"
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
