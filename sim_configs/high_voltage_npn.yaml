# An n+ p v n+ transistor: set A of Kumar and Bhat (1990), with its full emitter.
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: High-voltage NPN with hFE0 = 100 and a lifetime of 13.2 us, on an HP4155C.
temperature: 27 degC
seed: 1                   # of the noise; `noise: 0` switches the noise off

device:
  kind: high_voltage
  polarity: npn
  parameters:
    TAU_V: 13.2 us
    collector_width: 300 um
    collector_area: 6.25e-4 cm^2
    collector_resistance: 60 kohm   # unmodulated; quasi-saturation sets in at I0 = VCE over this
    gummel_number: 1e12 s/cm^4
    diffusion_coefficient: 24 cm^2/s
    # SPICE's, at 27 degC
    BF: 100                         # hFE0
    IS: 1e-14 A
    BR: 0.1
    RB: 3 ohm
    RE: 0.2 ohm
    RC: 2 ohm
    CJE: 40 pF
    CJC: 2 pF
    TF: 2 ns

# Resistors that the station does not know about, and things that go wrong:
# lead_resistors: {base: 27 ohm}
# faults:
#   - {kind: timeout, instrument: dc_analyzer, after: 20}

station:
  name: simulated high_voltage_npn
  dc_analyzer:
    model: HP4155C
    address: GPIB0::17::INSTR
    wiring: {emitter: 1, base: 2, collector: 3, substrate: 4}
    lead_resistance: 0.3 ohm    # the SMUs have no Kelvin sensing
  limits:
    base: {voltage: 20 V, current: 100 mA, power: 2 W}
    collector: {voltage: 100 V, current: 100 mA, power: 2 W}
    emitter: {voltage: 20 V, current: 100 mA, power: 2 W}
    substrate: {voltage: 20 V, current: 100 mA, power: 2 W}
