# A lateral PNP and its two vertical parasitics, after Berkner (1997).
# Copy this file, change what you like, and give its path to --sim. docs/simulation.md has the keys.
format: 1
description: Lateral PNP with REV = 12, REL = 20 and RC = 112 ohm, on an HP4155C.
temperature: 27 degC
seed: 1                   # of the noise; `noise: 0` switches the noise off

device:
  kind: lateral
  polarity: pnp
  parameters:             # SPICE's, at 27 degC
    IS: 9e-17 A
    BF: 10
    BR: 4
    VAF: 42 V
    IKF: 2 mA
    RB: 30 ohm
    RC: 112 ohm
    # The inner emitter lies REL |IC| + REV |IS| + REB |IB| below the terminal, as the paper assumes.
    # For one plain shared resistor, put a line such as `RE: 15 ohm` in place of these three.
    REV: 12 ohm
    REL: 20 ohm
    REB: 10 ohm
    CJE: 40 fF
    CJC: 120 fF
    CJS: 250 fF
    MJS: 0.3
    TF: 5 ns
    TR: 20 ns
  emitter_parasitic:      # the vertical PNP from the emitter to the substrate
    IS: 5.2e-18 A
    BF: 2.2
    BR: 0.03
    VAF: 120 V
  collector_parasitic:    # and that from the collector
    IS: 1.9e-17 A
    BF: 1.9
    BR: 0.06
    VAF: 120 V

# Resistors that the station does not know about, and things that go wrong:
# lead_resistors: {base: 27 ohm}
# faults:
#   - {kind: timeout, instrument: dc_analyzer, after: 20}

station:
  name: simulated lateral_pnp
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
