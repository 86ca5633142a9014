# bjtbench run examples/early_curves.yaml --sim integrated_npn --plugin examples/early_voltage.py
name: early_curves
description: One output curve at a fixed VBE, for the Early voltage.
written_for: npn
parameters:
  vbe: 0.7 V
steps:
  - name: forward_output
    dc:
      collector: {voltage: {from: 0 V, to: 3 V, step: 100 mV}, compliance: 10 mA}
      base: {voltage: $vbe, compliance: 1 mA}
      emitter: {voltage: 0 V, compliance: 10 mA}
extract:
  - method: early-voltage
    limits: {VA: {min: 20 V}}
