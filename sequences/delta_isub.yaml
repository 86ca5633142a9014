format: 1
name: delta_isub
description: Substrate current of a lateral PNP in and out of saturation, for RC.
written_for: pnp
parameters:
  ve_start: 0.5 V
  ve_stop: 0.85 V
  ve_step: 5 mV
  vc_saturated: 0.65 V    # forward enough for the collector's parasitic to stand out
  substrate: -3 V
  compliance: 10 mA
  integration: medium
steps:
  - name: gummel_active
    dc:
      emitter: &emitter
        voltage: {from: $ve_start, to: $ve_stop, step: $ve_step}
        compliance: $compliance
      base: &base {voltage: 0 V, compliance: $compliance}
      collector: {voltage: 0 V, compliance: $compliance}
      substrate: &substrate {voltage: $substrate, compliance: $compliance}
      integration: $integration
  - name: gummel_saturated
    dc:
      emitter: *emitter
      base: *base
      collector: {voltage: $vc_saturated, compliance: $compliance}
      substrate: *substrate
      integration: $integration
extract:
  - method: lateral-collector-resistance
