format: 1
name: forward_gummel
description: Forward Gummel plot at VCB = 0, for IS, NF and the peak current gain.
written_for: npn
parameters:
  ve_start: -0.3 V
  ve_stop: -1.0 V
  ve_step: 10 mV
  compliance: 25 mA
  integration: medium
steps:
  # Only the emitter moves, so no substrate junction turns on, whatever the device's structure.
  - name: forward_gummel
    dc:
      emitter: {voltage: {from: $ve_start, to: $ve_stop, step: $ve_step}, compliance: $compliance}
      base: {voltage: 0 V, compliance: $compliance}
      collector: {voltage: 0 V, compliance: $compliance}
      substrate: {voltage: 0 V, compliance: $compliance, optional: true}
      integration: $integration
extract:
  - method: gummel
