# An NPN with self-heating, quasi-saturation, avalanche and a substrate transistor, in probe pads.
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: VBIC NPN with pads, on an HP4155C, an HP8753D and an HP4284A.
temperature: 27 degC
seed: 1                   # of the noise; `noise: 0` switches the noise off

device:
  kind: vbic
  polarity: npn
  parameters:             # VBIC's, at 27 degC
    IS: 2.1e-17 A
    NF: 1.004
    NR: 1.01
    VEF: 45 V
    VER: 5.5 V
    IKF: 14 mA
    IKR: 9 mA
    IBEI: 2e-19 A
    NEI: 1.008
    IBEN: 2.4 fA
    NEN: 1.85
    IBCI: 2e-18 A
    NCI: 1.01
    IBCN: 2 fA
    NCN: 1.8
    RE: 3.2 ohm
    RBX: 35 ohm
    RBI: 80 ohm
    RCX: 18 ohm
    RCI: 110 ohm          # quasi-saturation
    GAMM: 2e-11
    VO: 2 V
    HRCF: 2
    QCO: 2e-15
    AVC1: 0.8             # avalanche
    AVC2: 14
    ISP: 5e-18 A          # the substrate transistor
    IKP: 1 mA
    IBEIP: 5e-19 A
    RBP: 25 ohm
    RS: 200 ohm
    RTH: 600 K/W          # self-heating
    XRBI: 0.8
    XRCI: 1.5
    CJE: 55 fF
    PE: 0.9 V
    ME: 0.38
    CJC: 14 fF
    CJEP: 22 fF
    PC: 0.68 V
    MC: 0.33
    CJCP: 70 fF
    PS: 0.6 V
    MS: 0.3
    TF: 16 ps
    XTF: 3
    ITF: 30 mA
    TR: 300 ps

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
  name: simulated vbic_npn
  dc_analyzer:
    model: HP4155C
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
