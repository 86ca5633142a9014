# The NPN of a BiCMOS process, in probe pads.
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: BiCMOS NPN with pads, on an HP4145B, an HP8753D and an HP4284A.
temperature: 27 degC
seed: 1                   # of the noise; `noise: 0` switches the noise off

device:
  kind: gummel_poon
  polarity: npn
  parameters:             # SPICE's, at 27 degC
    IS: 2.1e-17 A
    NF: 1.004
    BF: 105
    ISE: 2.4 fA
    NE: 1.85
    VAF: 52 V
    IKF: 12 mA
    NR: 1.01
    BR: 1.88
    ISC: 0.9 fA
    NC: 1.8
    VAR: 5.5 V
    IKR: 25 mA
    RB: 130 ohm
    RBM: 40 ohm
    IRB: 520 uA
    RE: 3.2 ohm
    RC: 28 ohm
    CJE: 55 fF
    VJE: 0.9 V
    MJE: 0.38
    CJC: 36 fF
    VJC: 0.68 V
    MJC: 0.33
    CJS: 70 fF
    VJS: 0.6 V
    MJS: 0.3
    ISS: 1e-16 A          # the substrate diode, which conducts if the collector goes below it
    TF: 16 ps
    XTF: 3                # with ITF, makes fT fall again at high current
    ITF: 30 mA
    TR: 2.8 ns
    XTB: 1.5

pads:                     # the open and short dummies have the same ones
  base: 30 fF
  collector: 26 fF
  coupling: 2 fF
  resistance: 0.1 ohm     # of each line
  inductance: 25 pH

# Resistors that the station does not know about, and things that go wrong:
# lead_resistors: {base: 27 ohm}
# faults:
#   - {kind: timeout, instrument: dc_analyzer, after: 20}

station:
  name: simulated bicmos_npn
  dc_analyzer:
    model: HP4145B
    address: GPIB0::17::INSTR
    wiring: {emitter: 1, base: 2, collector: 3, substrate: 4}
    lead_resistance: 0.4 ohm    # the SMUs have no Kelvin sensing
  network_analyzer: {model: HP8753D, address: "GPIB0::16::INSTR", max_power: -10 dBm}
  c_meter: {model: HP4284A, address: "GPIB0::18::INSTR"}
  bias_tees: {resistance: 1 ohm, max_voltage: 30 V, max_current: 200 mA}
  limits:
    base: {voltage: 20 V, current: 100 mA, power: 2 W}
    collector: {voltage: 20 V, current: 100 mA, power: 2 W}
    emitter: {voltage: 20 V, current: 100 mA, power: 2 W}
    substrate: {voltage: 20 V, current: 100 mA, power: 2 W}
