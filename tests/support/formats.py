"""Made-up measurements for the file tests, and a strict comparison of two of them."""

from dataclasses import replace

import numpy as np

from bjtbench.measurements import Lead, NetworkSweep, Provenance, Status, Sweep


def gummel():
    """Six points of an NPN's Gummel plot, with nothing but the numbers."""
    vb = np.array([0.55, 0.6, 0.65, 0.7, 0.75, 0.8])
    ic = np.array([1.75e-7, 1.25e-6, 8.25e-6, 5.75e-5, 3.875e-4, 2.625e-3])
    ib = np.array([2.5e-9, 1.5e-8, 8.5e-8, 5.5e-7, 3.75e-6, 2.75e-5])
    return Sweep({"vb": vb, "vc": vb + 1, "ve": np.zeros(6), "ib": ib, "ic": ic})


def full_sweep():
    """The same, with everything that a sweep can carry. tests/data/format-1 holds it."""
    columns = {**gummel().columns, "is": np.full(6, np.nan), "time (s)": np.arange(6) / 4}
    return Sweep(
        columns,
        status={"ic": [0, 0, 0, 0, 0, Status.COMPLIANCE], "is": [Status.INVALID] * 6},
        forced=("vb", "vc", "ve"),
        compliance={"ib": 1e-3, "ic": 2.625e-3},
        provenance=Provenance(
            temperature=300.15,
            simulated=True,
            instruments=("HEWLETT-PACKARD,4155C,0,03.04:04.06:01.00", "second"),
            leads={"base": Lead(1.5), "collector": Lead(1.0, 1e6)},
            notes={"step": "gummel", "remark": 'a "10 µm" device,=1+1\nsecond line'},
            warnings=("an earlier warning",),
        ),
    )


def network(biases=3, extra=False):
    """S-parameters whose every element differs. tests/data/format-1 holds them."""
    frequency = np.array([1e8, 1e9, 2.5e9, 1e10])
    count = np.arange(biases * 16).reshape(biases, 4, 2, 2)
    s = (count + 1) / 64 - 1j * count / 128
    more = {"S_deemb": s / 2, "gain": s[:, :, 1, 0], "k": s[:, :, 0, 0].real} if extra else {}
    return NetworkSweep(frequency, s, full_sweep().take(slice(6 - biases, 6)), 75.0, more)


def assert_same(actual, expected):
    """Hold everything equal but the name of the file."""
    assert type(actual) is type(expected)
    if isinstance(expected, NetworkSweep):
        np.testing.assert_equal(
            (actual.frequency, actual.s, actual.z0, dict(actual.extra)),
            (expected.frequency, expected.s, expected.z0, dict(expected.extra)),
        )
        actual, expected = actual.bias, expected.bias
    np.testing.assert_equal(dict(actual.columns), dict(expected.columns))
    np.testing.assert_equal(dict(actual.status), dict(expected.status))
    assert (actual.forced, actual.compliance) == (expected.forced, expected.compliance)
    assert replace(actual.provenance, source="") == replace(expected.provenance, source="")


def save(folder, name, content):
    """Write text as UTF-8, or bytes as they are."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def table(headings="vb,vc,ve,ib,ic", delimiter=",", scale=None, names=None):
    """The Gummel plot as lines of text. `scale` multiplies columns; `names` chooses them."""
    data = gummel()
    columns = [data[name] * (scale or {}).get(name, 1) for name in names or data.columns]
    rows = (delimiter.join(f"{value:.6g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([headings, *rows, ""])


MDM = """\
! VERSION = 6.00
!A comment of the lab's own
BEGIN_HEADER
 ICCAP_INPUTS
  vce    V  C GROUND SMU_C 0.1 LIN   1  0  2  3  1
  ve     V  E GROUND GND   0   CON   0
  vs     V  S GROUND SMU_S 0.01 SYNC 1  -3 vce
  ibase  I  B GROUND SMU_B 1.5 LIST  2  2  1E-006 2e-006
 ICCAP_OUTPUTS
  icoll  I  C GROUND SMU_C M
  vbe    V  B GROUND SMU_B M
 ICCAP_VALUES
  TEMP "85"
  LOT "A 1; second"
END_HEADER

BEGIN_DB
 ICCAP_VAR ve     0
 ICCAP_VAR ibase  1e-006

 #vce vs vbe icoll
  0  -3  0.61  -1e-006
  1  -2  0.71  0.000101
  2  -1  0.72  0.000102
END_DB

BEGIN_DB
 ICCAP_VAR ve     0
 ICCAP_VAR ibase  2e-006

 #vce vs vbe icoll
  0  -3  0.63  -2e-006
  1  -2  0.73  0.000201
  2  -1  0.74  0.000203
END_DB
"""

TOUCHSTONE = """\
! made up
# MHz S RI R 50
100 0.11 -0.01 2.1 0.21 0.012 0.001 0.22 -0.02
200 0.12 -0.02 2.2 0.22 0.013 0.002 0.23 -0.03
300 0.13 -0.03 2.3 0.23 0.014 0.003 0.24 -4.5e-05
"""

HP4155 = """\
"output curves"
"VCE=",0,"to",1,"in",0.5,"step"
"IB=",1E-6,"to",2E-6,"in",1E-6,"step"
"NO.","VCE","IC"
"","V","A"
1,0,-1.0E-6
2,0.5,1.1E-4
3,1,1.2E-4
4,0,-2.0E-6
5,0.5,2.1E-4
6,1,9.91E+307
"""

EASYEXPERT = """\
\ufeff
SetupTitle, Output curves
PrimitiveTest, I/V Sweep
TestParameter, Channel.IName, I1, I2, I3, I4
TestParameter, Channel.VName, V1, V2, V3, V4
TestParameter, Channel.Mode, COMMON, I, V, V
TestParameter, Channel.Func, CONST, VAR2, VAR1, CONST
TestParameter, Measurement.Primary.Compliance, 0.02
TestParameter, Measurement.Secondary.Start, 1E-06
TestParameter, Measurement.Secondary.Count, 2
TestParameter, Measurement.Secondary.Step, 2E-06
TestParameter, Measurement.Secondary.Compliance, 1.5
TestParameter, Measurement.Bias.Source, 0, 0, 0, -3
TestParameter, Measurement.Bias.Compliance, 0.1, 0.1, 0.1, 0.1
MetaData, TestRecord.Remarks, die 4
AnalysisSetup, Analysis.Setup.Title, Output curves
Dimension1, 3, 3
Dimension2, 2, 2
DataName, V3, I3
DataValue, 0, -1E-06
DataValue, 0.5, 0.00011
DataValue, 1, 0.00012
DataValue, 0, -3E-06
DataValue, 0.5, 0.00031
DataValue, 1, 0.00032
""".replace("\n", "\r\n")
EASYEXPERT_COLUMNS = {"V1": "ve", "I2": "ib", "V3": "vc", "I3": "ic", "V4": "vs"}

CITI = (
    "CITIFILE A.01.00\n#NA VERSION HP8753D\nNAME DATA\nVAR FREQ MAG 2\n"
    + "".join(f"DATA S[{ports}] RI\n" for ports in ("1,1", "2,1", "1,2", "2,2"))
    + "SEG_LIST_BEGIN\nSEG 1000000 3000000 2\nSEG_LIST_END\n"
    + "".join(f"BEGIN\n0.{n}1,0.5\n0.{n}2,-0.5\nEND\n" for n in (1, 2, 3, 4))
)

MDIF = """\
! made up
VAR Vce(real) = 2
VAR ic = 5 mA
VAR part(string) = "first"
BEGIN Sweep1.SP1.SP
% freq(real) S[1,1](complex) S[1,2](complex)
% S[2,1](complex) S[2,2](complex) PortZ[1](complex) PortZ[2](complex)
1e9 0.1 0.5 0.2 0.5
  0.3 0.5 0.4 0.5 75 0 75 0

END
BEGIN NDATA
# GHz S MA R 50
1 1.5 0.3 20 0.4
END
VAR ic = 10 mA
BEGIN Sweep1.SP1.SP
% freq(real) S[1,1](complex) S[1,2](complex)
% S[2,1](complex) S[2,2](complex) PortZ[1](complex) PortZ[2](complex)
1e9 0.1 0.5 0.2 0.5
  0.6 0.5 0.4 0.5 75 0 75 0
END
"""

# Each of the rest holds the same two output curves.
LTSPICE = """\
vce\tIc(Q1)
Step Information: Ib=1µ  (Run: 1/2)
0.0e+00\t-1.0e-06
1.0e+00\t1.0e-04
Step Information: Ib=2µ  (Run: 2/2)
0.0e+00\t-2.0e-06
1.0e+00\t2.0e-04
"""

NGSPICE_PRINT = """\
Doing analysis at TEMP = 27.000000 and TNOM = 27.000000
                         DC transfer characteristic
-----------------------------------------------
Index   v-sweep         c
-----------------------------------------------
0\t0.0e+00\t0.0e+00\t
1\t1.0e+00\t1.0e+00\t
\f
Index   v-sweep         c
-----------------------------------------------
2\t0.0e+00\t0.0e+00\t
3\t1.0e+00\t1.0e+00\t

-----------------------------------------------
Index   v-sweep         @q1[ib]         @q1[ic]
-----------------------------------------------
0\t0.0e+00\t1.0e-06\t-1.0e-06\t
1\t1.0e+00\t1.0e-06\t1.0e-04\t
2\t0.0e+00\t2.0e-06\t-2.0e-06\t
3\t1.0e+00\t2.0e-06\t2.0e-04\t

Total analysis time (seconds) = 0.001
"""

NGSPICE_RAW = """\
Title: made up
Plotname: DC transfer characteristic
Flags: real
No. Variables: 3
No. Points: 4
Variables:
\t0\tv(c)\tvoltage
\t1\ti(@q1[ib])\tcurrent
\t2\ti(@q1[ic])\tcurrent
Values:
 0\t0.0e+00\n\t1.0e-06\n\t-1.0e-06\n
 1\t1.0e+00\n\t1.0e-06\n\t1.0e-04\n
 2\t0.0e+00\n\t2.0e-06\n\t-2.0e-06\n
 3\t1.0e+00\n\t2.0e-06\n\t2.0e-04\n
"""

KEITHLEY_DATA = """\
CollectorI(1),CollectorV(1),CollectorI(2),CollectorV(2)
-1e-6,0,-2e-6,0
1e-4,1,2e-4,1
"""
KEITHLEY_SETTINGS = """\
==========
Run1
==========
Test Name,vce-ic#1@1
Device Terminal,Collector,Base,Emitter
Instrument,SMU2,SMU1,GNDU
Name,CollectorV,BaseI,N/A
Operation Mode,Voltage Linear Sweep,Current Step,Common
Start/Bias,0,1e-06,N/A
Step,1,1e-06,N/A
Compliance,0.01,2,N/A
"""
