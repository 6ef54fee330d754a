"""QuakeML, SeisComP XML and the other catalogues that ObsPy parses."""

import numpy as np
import pytest

import geotomo as gt
from geotomo.io.arrivals.event_names import short_names
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from tests.io.arrivals.samples import STATIONS, oddities, read


def pick(name, station, phase, second, error="", more=""):
    return (
        f'<pick publicID="smi:local/{name}"><time><value>2020-01-02T03:04:{second:05.2f}Z</value>'
        f'{error}</time><waveformID networkCode="XX" stationCode="{station}"/>'
        f"<phaseHint>{phase}</phaseHint>{more}</pick>"
    )


def arrival(name, phase, more):
    return f"<arrival><pickID>smi:local/{name}</pickID><phase>{phase}</phase>{more}</arrival>"


def origin(name, depth, arrivals=""):
    return (
        f'<origin publicID="smi:local/{name}"><time><value>2020-01-02T03:04:05.5Z</value></time>'
        "<latitude><value>-30.25</value></latitude><longitude><value>50.125</value></longitude>"
        f"<depth><value>{depth}</value></depth>{arrivals}</origin>"
    )


def quakeml(*events):
    return (
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
        'xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters publicID="smi:local/all">'
        + "".join(f'<event publicID="{name}">{body}</event>' for name, body in events)
        + "</eventParameters></q:quakeml>"
    )


PICKS = (
    pick("a", "AAA", "P", 9, "<uncertainty>0.05</uncertainty>")
    + pick(
        "b",
        "AAA",
        "S",
        11.75,
        "<lowerUncertainty>0.1</lowerUncertainty><upperUncertainty>0.3</upperUncertainty>",
    )
    + pick(
        "c", "BBB", "P", 10, "<uncertainty>0.196</uncertainty><confidenceLevel>95</confidenceLevel>"
    )
)
STRAY = pick("d", "CCC", "P", 12)
PREFERRED = "<preferredOriginID>smi:local/new</preferredOriginID>"
ARRIVALS = "".join(
    arrival(name, phase, f"<timeWeight>{weight}</timeWeight>")
    for name, phase, weight in [("a", "Pg", 1), ("b", "S", 0.25), ("c", "P", 0)]
)
EVENT = PREFERRED + PICKS + origin("old", 33_000) + origin("new", 5500, ARRIVALS)


def test_the_preferred_origin_gives_phases_and_weights(tmp_path):
    arrivals = read(tmp_path, quakeml(("smi:local/one", EVENT)))
    assert arrivals.phase.values.tolist() == ["Pg", "S", "P"]
    assert arrivals.weight.values.tolist() == [1, 0.25, 0]
    assert arrivals.source_depth[0] == 5.5
    np.testing.assert_allclose(arrivals.travel_time_std, [0.05, 0.2, 0.1], rtol=1e-3)
    assert oddities(arrivals)["other origins than their event's preferred one, not used"] == 1


def test_a_pick_in_no_arrival_is_used_only_on_request(tmp_path):
    text = quakeml(("smi:local/one", STRAY + EVENT))
    with pytest.warns(gt.GeotomoWarning, match="1 picks in no arrival.*arrival_weights='ignore'"):
        assert read(tmp_path, text).weight.values.tolist() == [0, 1, 0.25, 0]
    assert (read(tmp_path, text, arrival_weights="ignore").pick_status == 1).all()
    catalog = obspy_module().read_events(tmp_path / "picks")
    assert (gt.read(catalog, stations=STATIONS, arrival_weights="ignore").pick_status == 1).all()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (EVENT.replace(PREFERRED, ""), "1 events with several origins"),
        (EVENT.replace("<phase>S", "<timeCorrection>0.2</timeCorrection><phase>S"), "correction"),
        (EVENT.replace("<pickID>smi:local/c", "<pickID>smi:local/z"), "pick is not in the file"),
        (EVENT + "<type>not existing</type>", "1 events marked as not existing"),
        (EVENT + "<type>rumble</type>", "warnings of ObsPy .*rumble"),
    ],
)
def test_what_could_change_a_result_is_warned_of(tmp_path, body, message):
    with pytest.warns(gt.GeotomoWarning, match=message):
        read(tmp_path, quakeml(("smi:local/one", EVENT), ("smi:local/two", body)))


@pytest.mark.parametrize(
    ("identifiers", "names"),
    [
        (["smi:x.org/query?eventid=k1&format=quakeml", "smi:x.org/query?eventid=k2"], ["k1", "k2"]),
        (["smi:x.org/k1/event", "smi:x.org/k2/event/"], ["k1", "k2"]),
        (["smi:ISC/evid=17", "smi:x.org/event/18?format=xml"], ["17", "18"]),
        (["smi:one.org/5", "smi:two.org/5", "smi:two.org/6"], ["one.org/5", "two.org/5", "6"]),
    ],
)
def test_event_names(identifiers, names):
    assert short_names(identifiers) == names


def test_events_with_one_identifier_do_not_merge(tmp_path):
    other = EVENT.replace("5500", "7500")
    with pytest.warns(gt.GeotomoWarning, match="1 event names that repeat"):
        arrivals = read(tmp_path, quakeml(("smi:local/one", EVENT), ("smi:local/one", other)))
    assert arrivals.tomo.events()["depth"].to_dict() == {"one": 5.5, "one_2": 7.5}


def test_seiscomp(tmp_path):
    arrivals = (
        arrival("a", "P", "<timeUsed>true</timeUsed><weight>0.5</weight>")
        + arrival("b", "S", "<weight>1</weight>")
        + arrival("c", "P", "<timeUsed>false</timeUsed><weight>1</weight>")
    )
    text = (
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.11" version="0.11">'
        f"<EventParameters>{PICKS}{STRAY}{origin('new', 5.5, arrivals)}"
        f'<event publicID="syn2020abcd">{PREFERRED}<originReference>smi:local/new</originReference>'
        "</event></EventParameters></seiscomp>"
    )
    with pytest.warns(gt.GeotomoWarning, match="1 picks in no arrival"):
        found = read(tmp_path, text)
    assert found.weight.values.tolist() == [0.5, 1, 0]
    assert found.tomo.events()["depth"].to_dict() == {"syn2020abcd": 5.5}


def test_another_of_obspys_formats(tmp_path):
    text = (
        "Event ID               : 17\nStation code           : AAA\n"
        "Onset time             : 02-JAN-2020_03:04:09.000\nPhase name             : Pg\n"
        "Component              : Z\nLatitude               : -30.25\n"
        "Longitude              : +50.125\nDepth (km)             : 5.5\n"
        "Origin time            : 02-JAN-2020_03:04:05.50\n--- End of Phase ---\n"
    )
    arrivals = read(tmp_path, text)
    assert (arrivals.travel_time.item(), arrivals.source_depth.item()) == (3.5, 5.5)


def test_a_catalogue_without_picks_says_so(tmp_path):
    with pytest.raises(gt.GeotomoError, match="1 events and no picks"):
        read(tmp_path, quakeml(("smi:local/one", origin("new", 5500))))


def test_a_download_that_was_cut_short(tmp_path):
    with pytest.raises(gt.GeotomoError, match=r"picks, line 2: .*cut short"):
        read(tmp_path, quakeml(("smi:local/one", "\n" + EVENT))[:-90])
