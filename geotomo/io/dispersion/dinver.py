"""Dinver's `.target`, as Geopsy and swprepost write it: `contents.xml` in a packed tar file."""

import io
import tarfile
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.dispersion.geopsy import COLUMNS, convert_points
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.decoding import decoded, opening
from geotomo.io.text.fields import number

_MEMBER = "contents.xml"
_NUMBERS = {"frequency": "x", "slowness": "mean", "stddev": "stddev", "weight": "weight"}


def _is_packed(source: Source) -> bool:
    return source.content[257:262] == b"ustar" or source.content.startswith(_MEMBER.encode())


def _recognise(source: Source) -> bool:
    if _is_packed(source):
        return _MEMBER.encode() in source.content[:4096]
    return "<Dinver>" in opening(source.content, 1000)


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    tables = []
    for target in _parse(source).iterfind(".//TargetList/*"):
        if target.get("type") != "dispersion" and target.tag != "DispersionTarget":
            selected = _word(target, "selected") == "true"
            caution("targets other than dispersion, such as ellipticity, left out", selected)
            continue
        for curve in target.iterfind("ModalCurve"):
            if _word(curve, "enabled") == "false":
                note("curves that are not enabled, left out")
            else:
                tables.append(_read_curve(source, curve))
    if not any(len(table) for table in tables):
        raise GeotomoError(f"{source.name} holds no dispersion curve")
    return convert_points(source, pd.concat(tables, ignore_index=True))


def _parse(source: Source) -> Element:
    content = source.content
    try:
        if _is_packed(source):
            with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
                members = (one for one in archive if one.name.endswith(_MEMBER) and one.isreg())
                if (member := next(members, None)) is None:
                    raise GeotomoError(f"{source.name} has no {_MEMBER} in it")
                content = content[member.offset_data : member.offset_data + member.size]
        return ElementTree.fromstring(decoded(content, source.name, None)[0].strip())
    except (tarfile.TarError, ElementTree.ParseError) as error:
        raise GeotomoError(f"{source.name} is cut short or damaged ({error})") from None


def _word(element: Element, tag: str) -> str:
    return element.findtext(tag, "").strip().lower()


def _read_curve(source: Source, curve: Element) -> pd.DataFrame:
    name = f"{source.name}, curve {curve.findtext('name', '')!r}"
    points = [
        [_number(name, point, tag) for tag in _NUMBERS.values()]
        + [_word(point, "valid") != "false"]
        for point in curve
        if point.tag.endswith("Point")
    ]
    table = pd.DataFrame(np.reshape(points, (-1, len(COLUMNS))), columns=list(COLUMNS))
    modes = curve.findall("Mode")
    if not modes:
        raise GeotomoError(f"{name} does not say its wave and mode")
    caution("curves that may be one of several modes, taken as the first named", len(modes) > 1)
    return table.assign(
        wave=_word(modes[0], "polarization") or _word(modes[0], "polarisation") or None,
        velocity_type=_word(modes[0], "slowness") or None,
        mode=_number(name, modes[0], "index"),
    )


def _number(name: str, element: Element, tag: str) -> float:
    if (value := number(_word(element, tag))) is None:
        raise GeotomoError(f"{name}: <{tag}> is {_word(element, tag)[:60]!r}, not a number")
    return value
