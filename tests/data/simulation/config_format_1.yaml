# Every key of a format 1 config. This file must go on loading.
format: 1
description: A sample.
temperature: 85 degC
seed: 7
noise: 2
device:
  kind: integrated
  polarity: pnp
  parameters: {IS: 1e-17, BF: 50, RB: 0.2 kohm, TR: 2.8 ns}
  parasitic: {IS: 5 aA}
pads: {base: 30 fF, collector: 26 fF, coupling: 2 fF, resistance: 0.1 ohm, inductance: 25 pH}
lead_resistors: {base: 27 ohm}
stray_capacitance: 10 fF
wafer:
  radius: 5
  gradient: {IS: 20 %}
  scatter: {BF: 0.01}
  open: [[1, 1]]
  shorted: [[-2, 0]]
  first_touchdown_fails: [[0, 3]]
faults:
  - {kind: late_reply, instrument: dc_analyzer, command: XE, after: 3, count: 2}
  - {kind: open_probe, terminal: base}
station: {name: sample}
