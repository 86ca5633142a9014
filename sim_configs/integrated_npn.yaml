# An NPN whose parasitic substrate PNP shares its base resistance.
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: Integrated NPN with its parasitic PNP and RB = 300 ohm, on an HP4155C.
temperature: 27 degC
seed: 1                   # of the noise; `noise: 0` switches the noise off

device:
  kind: integrated
  polarity: npn
  parameters:             # SPICE's, at 27 degC
    IS: 2.8e-17 A
    BF: 95
    BR: 3
    VAF: 48 V
    VAR: 4 V
    IKF: 10 mA
    RB: 300 ohm           # falls to RBM with the whole base current, the parasitic's too
    RBM: 60 ohm
    IRB: 350 uA
    RE: 4 ohm
    RC: 35 ohm
    CJE: 70 fF
    CJC: 45 fF
    CJS: 90 fF
    MJS: 0.3
    TF: 20 ps
    TR: 3 ns
    XTB: 1.5
  parasitic:              # its emitter is the inner base, its base the collector
    IS: 6e-18 A
    BF: 0.9
    VAF: 100 V

# Resistors that the station does not know about, and things that go wrong:
# lead_resistors: {base: 27 ohm}
# faults:
#   - {kind: timeout, instrument: dc_analyzer, after: 20}

station:
  name: simulated integrated_npn
  dc_analyzer:
    model: HP4155C
    address: GPIB0::17::INSTR
    wiring: {emitter: 1, base: 2, collector: 3, substrate: 4}
    lead_resistance: 0.3 ohm    # the SMUs have no Kelvin sensing
  limits:
    base: {voltage: 20 V, current: 100 mA, power: 2 W}
    collector: {voltage: 20 V, current: 100 mA, power: 2 W}
    emitter: {voltage: 20 V, current: 100 mA, power: 2 W}
    substrate: {voltage: 20 V, current: 100 mA, power: 2 W}
