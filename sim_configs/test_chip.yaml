# A test chip: four NPNs with leakage and breakdown under one probe card, then an open and a short.
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: NPNs of three sizes and a matched pair, with leakage and breakdown, on an HP4156C.
temperature: 27 degC
seed: 1                   # of the noise and the scatter; `noise: 0` switches the noise off

device:
  kind: gummel_poon
  polarity: npn
  size: {width: 1 um, length: 10 um}    # the emitter that these parameters belong to
  parameters:             # SPICE's, at 27 degC
    IS: 8e-17 A
    BF: 115
    ISE: 0.2 fA
    NE: 1.6
    VAF: 55 V
    IKF: 25 mA
    BR: 2
    ISC: 1 fA
    NC: 1.8
    VAR: 8 V
    IKR: 30 mA
    RB: 110 ohm
    RBM: 35 ohm
    IRB: 900 uA
    RE: 1.8 ohm
    RC: 18 ohm
    CJE: 75 fF
    VJE: 0.9 V
    MJE: 0.38
    CJC: 42 fF
    VJC: 0.68 V
    CJS: 80 fF
    VJS: 0.6 V
    MJS: 0.3
    TF: 18 ps
    XTF: 3
    ITF: 50 mA
    TR: 2.5 ns
    XTB: 1.5
    # Leakage and breakdown
    ICBO: 20 pA
    IEBO: 50 pA
    BVCBO: 18 V
    NBVCBO: 5             # with the gain, this puts BVCEO near 7.5 V
    BVEBO: 5.5 V

subsites:                 # a run without a wafer map measures the first
  medium: {pins: {base: 4, collector: 5, emitter: 6}, width: 1 um, length: 10 um}
  twin: {pins: {base: 10, collector: 11, emitter: 12}, width: 1 um, length: 10 um}
  small: {pins: {base: 1, collector: 2, emitter: 3}, width: 1 um, length: 4 um}
  large: {pins: {base: 7, collector: 8, emitter: 9}, width: 2 um, length: 10 um, count: 2}

pads: {base: 30 fF, collector: 26 fF, coupling: 2 fF, resistance: 0.1 ohm, inductance: 25 pH}

wafer:
  gradient: {IS: 10 %, BF: -8 %}              # the change from the centre to the radius of 4 dies
  scatter: {IS: 1 %, BF: 1 %, BVCBO: 1 %}     # one sigma, from die to die
  mismatch: {IS: 0.5 %, BF: 0.5 %}            # one sigma, from device to device within a die

station:
  name: simulated test_chip
  dc_analyzer:
    model: HP4156C
    address: GPIB0::17::INSTR
    wiring: {emitter: 1, base: 2, collector: 3, substrate: 4}
  network_analyzer: {model: HP8753D, address: "GPIB0::16::INSTR", max_power: -10 dBm}
  c_meter: {model: HP4284A, address: "GPIB0::18::INSTR"}
  prober: {model: velox, address: "GPIB0::28::INSTR"}
  switch_matrix:
    model: E5250A
    address: GPIB0::22::INSTR
    inputs: {smu2: 1, smu3: 2, smu1: 3, smu4: 4, meter_high: 9, meter_low: 10}
    pins: {base: 4, collector: 5, emitter: 6, substrate: 13}    # where a map gives none
  bias_tees: {resistance: 1 ohm, max_voltage: 40 V, max_current: 200 mA}
  limits:
    base: {voltage: 40 V, current: 100 mA, power: 2 W}
    collector: {voltage: 40 V, current: 100 mA, power: 2 W}
    emitter: {voltage: 40 V, current: 100 mA, power: 2 W}
    substrate: {voltage: 40 V, current: 100 mA, power: 2 W}
