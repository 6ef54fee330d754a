"""Which way each channel points: by its metadata first, and by its name where they are silent."""

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note

ORIENTATIONS = ("metadata", "names")

# Degrees. SEED keeps the letters N and E for channels within 5° of those directions.
_MAX_TILT = 20.0
_MAX_TURN = 5.0
_AZIMUTHS = {"N": 0.0, "E": 90.0}
_SENSOR = ["span", "station", "sensor"]


def orient(pieces: pd.DataFrame, orientation: str) -> pd.DataFrame:
    """The vertical and horizontal pieces, each with its `component`, azimuth and dip."""
    pieces = pieces.assign(sensor=pieces["channel"].str[:-1], letter=pieces["channel"].str[-1])
    pieces["sensor_number"] = pieces.groupby(_SENSOR, sort=False).ngroup()
    pieces["channel_number"] = 128 * pieces["sensor_number"] + pieces["letter"].map(ord)
    if orientation == "names":
        named = pieces["letter"].isin([*"ZNE"])
        pieces.loc[named, ["sensor_azimuth", "sensor_dip"]] = np.nan
    pieces = _drop_unset_angles(pieces)
    letter = pieces["letter"]
    tilt = pieces["sensor_dip"].abs()
    unknown = tilt.isna()
    has_vertical = _count(pieces, (tilt >= 90 - _MAX_TILT) | (unknown & (letter == "Z"))) > 0
    # Hi-net calls its vertical U, but U, V and W together are the oblique axes of one sensor.
    upward = (letter == "U") & (_count(pieces, letter.isin([*"VW"])) == 0)
    guessed = unknown & (letter == "3") & ~has_vertical
    vertical = (tilt >= 90 - _MAX_TILT) | (unknown & ((letter == "Z") | upward)) | guessed
    horizontal = (tilt <= _MAX_TILT) | (unknown & letter.isin([*"NERT12"]))
    _report(
        pieces, guessed, "channels named 3 with no dip, taken as vertical ({}); give StationXML"
    )
    oblique = ~vertical & ~horizontal
    if oblique.all():
        raise GeotomoError(
            f"none of the channels {listing(pieces['channel'].unique(), 12)} is known to be "
            "vertical or horizontal; give StationXML with stations="
        )
    _report(pieces, oblique, "channels not known to be vertical or horizontal, left out ({})")

    component = letter.where(letter.isin([*"NERT12"])).mask(vertical, "Z")
    pieces = _number_horizontals(pieces.assign(component=component)[~oblique])
    usual = pieces["component"].map(_AZIMUTHS)
    turn = ((pieces["sensor_azimuth"] - usual + 180) % 360 - 180).abs()
    _report(
        pieces,
        (turn > _MAX_TURN) & ~pieces["in_inventory"],
        "channels named N or E whose cmpaz points elsewhere ({}); cmpaz is used, so if they were "
        "rotated to north and east, give orientation='names'",
    )
    is_vertical = pieces["component"] == "Z"
    assumed = (is_vertical & pieces["sensor_dip"].isna()) | (usual.notna() & turn.isna())
    note("channels oriented by their names alone", len(_list_channels(pieces, assumed)))
    return pieces.assign(
        sensor_azimuth=pieces["sensor_azimuth"].fillna(usual.mask(is_vertical, 0.0)),
        sensor_dip=pieces["sensor_dip"].fillna(-90.0 * is_vertical),
    )


def _drop_unset_angles(pieces: pd.DataFrame) -> pd.DataFrame:
    """Zeros often stand for angles that were never set. They show by contradicting the sensor."""
    letter = pieces["letter"]
    dip = pieces["sensor_dip"].clip(-90, 90)
    steep = dip.abs() >= 90 - _MAX_TILT
    flat = dip.abs() <= _MAX_TILT
    verticals = _count(pieces, steep | (dip.isna() & (letter == "Z")))
    numbered = letter.isin([*"12"]) & pieces["in_inventory"]
    believable = (verticals == 1) & (numbered | (_count(pieces, flat) == 2))
    false_vertical = steep & letter.isin([*"NERT12"]) & ~believable
    false_horizontal = flat & (letter == "Z") & (_count(pieces, steep & ~false_vertical) == 0)
    # An azimuth of 0 is real if the other horizontal is at right angles to it.
    across = letter.isin([*"NE12"]) & ((pieces["sensor_azimuth"] % 180 - 90).abs() <= _MAX_TURN)
    false_north = (pieces["sensor_azimuth"] == 0) & (_count(pieces, across) == 0)
    false_north &= false_vertical | ((letter == "E") & ~steep)
    false_dip = false_vertical | false_horizontal
    # In SAC, a cmpinc of 0 is what an unset header looks like, and is no cause for doubt.
    doubted = false_horizontal | ((false_dip | false_north) & pieces["in_inventory"])
    _report(pieces, doubted, "channels whose stated angles cannot be right, oriented by name ({})")
    return pieces.assign(
        sensor_dip=dip.mask(false_dip), sensor_azimuth=pieces["sensor_azimuth"].mask(false_north)
    )


def _number_horizontals(pieces: pd.DataFrame) -> pd.DataFrame:
    """Horizontals that are not a usual pair, such as 2 and 3 or X and Y, become 1 and 2."""
    flat = pieces["component"] != "Z"
    odd = flat & (_count(pieces, pieces["component"].isna()) > 0)
    odd |= (
        flat
        & (_count(pieces, flat & pieces["letter"].isin([*"12"])) == 1)
        & (_count(pieces, flat & pieces["letter"].isin([*"NE"])) == 1)
    )
    if not odd.any():
        return pieces
    codes = pieces["letter"][odd].map(ord)
    rank = codes.groupby(pieces["sensor_number"][odd]).rank(method="dense")
    pieces = pieces.assign(component=pieces["component"].mask(odd, rank.astype(int).astype(str)))
    surplus = ~pieces["component"].isin([*"ZNERT12"])
    _report(pieces, surplus, "third horizontals of one sensor, left out ({})")
    return pieces[~surplus]


def _count(pieces: pd.DataFrame, which: pd.Series) -> np.ndarray:
    """For each piece, how many of its sensor's channels are among `which`."""
    sensors = pieces["sensor_number"].to_numpy()
    first = np.unique(pieces["channel_number"].to_numpy()[which], return_index=True)[1]
    return np.bincount(sensors[which][first], minlength=sensors.max() + 1)[sensors]


def _list_channels(pieces: pd.DataFrame, which: pd.Series) -> list[str]:
    if not which.any():
        return []
    return list((pieces["station"][which] + " " + pieces["channel"][which]).unique())


def _report(pieces: pd.DataFrame, which: pd.Series, text: str) -> None:
    names = _list_channels(pieces, which)
    caution(text.format(listing(names, 3)), len(names))
