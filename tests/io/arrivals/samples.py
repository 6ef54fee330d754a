"""Two synthetic events with five picks, in each catalogue format."""

import json

import pandas as pd

import geotomo as gt

STATIONS = pd.DataFrame(
    {
        "station": ["AAA", "BBB", "CCC"],
        "lon": [50.25, 50.5, 50.625],
        "lat": [-30.125, -30.375, -30.75],
        "elevation": [1200, 300, 150],
    }
)
RECEIVERS = ["AAA", "AAA", "BBB", "CCC", "AAA"]
PHASES = ["P", "S", "P", "P", "P"]
TIMES = [3.5, 6.25, 4.5, 2.75, 7.0]
ORIGINS = pd.to_datetime(["2020-01-02 03:04:05.5"] * 3 + ["2020-01-03 23:59:56.5"] * 2)
PLACES = [[50.125, -30.25, 5.5]] * 3 + [[50.375, -30.5, 7.5]] * 2


def nordic_lines(*lines):
    return "".join(text.ljust(79) + kind + "\n" for text, kind in lines)


NORDIC = nordic_lines(
    (" 2020  1 2 0304  5.5 L -30.250  50.125  5.5  SYN  3 0.1 1.5LSYN", "1"),
    (" STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ", "7"),
    (" AAA  HZ IP   0    3 4  9.00", " "),
    (" AAA  HN ES   1    3 4 11.75", "4"),
    (" BBB  HZ IP   2    3 4 10.00", "4"),
    ("", " "),
    (" 2020  1 3 2359 56.5 L -30.500  50.375  7.5  SYN  2 0.1 2.5LSYN", "1"),
    (" STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ", "7"),
    (" CCC  HHZ      IP       3 2359 59.250", " "),
    (" AAA  HHZ      IP         0000  3.500", " "),
)

OBS = """\
PUBLIC_ID smi:local/first
AAA ? ? ? P ? 20200102 0304 9.0 GAU 0.05 -1 -1 -1 1
AAA ? ? ? S ? 20200102 0304 11.75 GAU 0.1 -1 -1 -1 0.5
# a comment does not end an event
BBB ? ? ? P ? 20200102 0304 10.0 GAU -1 -1 -1 -1 0

CCC ? ? ? P ? 20200103 2359 59.25 GAU 0.05 -1 -1 -1
AAA ? ? ? P ? 20200104 0000 3.5 GAU 99999.9 -1 -1 -1
"""

HYP = """\
NLLOC "./loc/first.grid0" "LOCATED" "Location completed."
GEOGRAPHIC OT 2020 01 02 03 04 5.5 Lat -30.25 Long 50.125 Depth 5.5
TRANSFORM SIMPLE LatOrig -30 LongOrig 50 RotCW 0
PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per PriorWt > TTpred Res Weight
AAA ? ? ? P ? 20200102 0304 9.0 GAU 0.05 -1 -1 -1 1 > 3.5 0 1.2 0 0 0 9 0 0 0 9 0.00
AAA ? ? ? S ? 20200102 0304 11.75 GAU -1 -1 -1 -1 0 > 6.2 0 0 0 0 0 9 0 0 0 9 0
BBB ? ? ? P ? 20200102 0304 10.0 GAU 0.05 -1 -1 -1 1 > 4.5 0 0.8 0 0 0 9 0 0 0 9 0
END_PHASE
END_NLLOC

NLLOC "./loc/second.grid0" "LOCATED" "Location completed."
GEOGRAPHIC OT 2020 01 03 23 59 56.5 Lat -30.5 Long 50.375 Depth 7.5
PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per > TTpred Res Weight
CCC ? ? ? P ? 20200103 2359 59.25 GAU 0.05 -1 -1 -1 > 2.7 0 1 0 0 0 9 0 0 0 9 0
AAA ? ? ? P ? 20200104 0000 3.5 GAU 0.05 -1 -1 -1 > 7.0 0 1 0 0 0 9 0 0 0 9 0
END_PHASE
END_NLLOC
"""

ARC = f"""\
202001020304 55030S1500 50E 750  550
$1 a shadow
AAA      HHZ IPU0202001020304  900   0  0 1175ES 1
BBB      HHZ EP 220200102030410.00
{71:72}
202001032359565030S3000 50E2250  750
CCC      HHZ IP 3202001032359 5925
AAA      HHZ IP 0202001040000  350
{72:72}
"""

OLD_ARC = f"""\
2001020304 55030S1500 50E 750  550
AAA IPU0Z2001020304  900   0  0 1175ES 1
BBB EP 2Z2001020304 1000

2001032359565030S3000 50E2250  750
CCC IP 3Z2001032359 5925
AAA IP 0Z2001040000  350
{72:72}
"""

_ISF_ORIGINS = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta "
    "Gap  mdist  Mdist Qual   Author      OrigID"
)
_ISF_PHASES = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp "
    "  Per Qual Magnitude    ArrID"
)


def _isf_origin(time, latitude, longitude, depth, number):
    return f"{time:36}{latitude:8.4f} {longitude:9.4f}{depth:22.1f}{'':39}ke SYN{number:15}"


def _isf_phase(station, phase, time, number):
    return f"{station:19}{phase:9}{time:45}T__{'':23}m__{number:20}"


ISF = f"""\
DATA_TYPE BULLETIN IMS1.0:short
Synthetic bulletin
Event 600000011 Somewhere

{_ISF_ORIGINS}
{_isf_origin("2020/01/02 03:04:05.50", -30.25, 50.125, 5.5, 1)}
 (#PRIME)
{_isf_origin("2020/01/02 03:04:07.00", -31, 51, 33, 2)}

{_ISF_PHASES}
{_isf_phase("AAA", "P", "03:04:09.000", 1)}
{_isf_phase("AAA", "S", "03:04:11.75", 2)}
{_isf_phase("BBB", "P", "03:04:10", 3)}

Event 600000012 Somewhere
{_ISF_ORIGINS}
{_isf_origin("2020/01/03 23:59:56.50", -30.5, 50.375, 7.5, 3)}

{_ISF_PHASES}
{_isf_phase("CCC", "P", "23:59:59.25", 4)}
{_isf_phase("AAA", "P", "00:00:03.5", 5)}

STOP
"""

VELEST = """\
20 1 2  3 4  5.50 30.2500S  50.1250E   5.50   1.50
AAA P0  3.50AAA S1  6.25
BBB P0  4.50

20 1 3 2359 56.50 30.5000S  50.3750E   7.50   2.50
CCC P0  2.75AAA P0  7.00
"""

TOMOATT = """\
0 2020 1 2 3 4 5.5 -30.25 50.125 5.5 1.5 3 first 0.5
0 0 AAA -30.125 50.25 1200 P 3.5 1.0
0 0 AAA -30.125 50.25 1200 S 6.25 0.5
0 1 BBB -30.375 50.5 300 P 4.5 1.0
1 2020 1 3 23 59 56.5 -30.5 50.375 7.5 2.5 2 second
1 2 CCC -30.75 50.625 150 P 2.75 1.0
1 0 AAA -30.125 50.25 1200 P 7.0 1.0
"""

TOMODD = "# 7\nAAA 3.5 1 P\nAAA 6.25 0.5 S\nBBB 4.5 1 P\n# 8\nCCC 2.75 1 P\nAAA 7.0 1 P\n"
EVENT_LIST = """\
20200103 23595650 -30.5 50.375 7.5 2.5 0.0 0.0 0.0 8 0
20200102  3040550 -30.25 50.125 5.5 1.5 0.3 0.6 0.0 7 0
"""
HYPODD = TOMODD.replace("# 7", "# 2020 1 2 3 4 5.5 -30.25 50.125 5.5 1.5 0.3 0.6 0 7").replace(
    "# 8", "# 2020 1 3 23 59 56.5 -30.5 50.375 7.5 2.5 0 0 0 8"
)
LOTOS = """\
50.125 -30.25 5.5 3 2020-01-02 03:04:05.5
1 1 3.5
2 1 6.25
1 2 4.5
50.375 -30.5 7.5 2 2020-01-03 23:59:56.5
1 3 2.75
1 1 7.0
"""

LOCATED = {
    "nordic": NORDIC,
    "nonlinloc": HYP,
    "hypoinverse": ARC,
    "hypoinverse before 2000": OLD_ARC,
    "isf": ISF,
    "velest": VELEST,
    "tomoatt": TOMOATT,
    "tomodd": TOMODD,
    "hypodd": HYPODD,
    "lotos": LOTOS,
}


def read(folder, content, **hints):
    (folder / "event.dat").write_text(EVENT_LIST)
    (folder / "picks").write_bytes(content if isinstance(content, bytes) else content.encode())
    return gt.read(folder / "picks", **{"stations": STATIONS} | hints)


def oddities(arrivals):
    return json.loads(arrivals.attrs["oddities"])
