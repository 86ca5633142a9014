format: 1
name: floating_voltage
description: Floating collector and substrate voltages of a lateral PNP, for REV and REL.
written_for: pnp
parameters:
  ib_start: -50 uA
  ib_stop: -4 mA      # the shifts should reach tens of mV
  ib_step: 50 uA
  bias: -3 V          # on the collector or the substrate, whichever does not float
  compliance: 20 mA
  integration: medium
steps:
  - name: both_floating
    dc:
      base: &base {current: {from: $ib_start, to: $ib_stop, step: $ib_step}, compliance: 2 V}
      emitter: &emitter {voltage: 0 V, compliance: $compliance}
      collector: {floating: true, compliance: 2 V}
      substrate: {floating: true, compliance: 2 V}
      integration: $integration
  - name: collector_floating
    dc:
      base: *base
      emitter: *emitter
      collector: {floating: true, compliance: 2 V}
      substrate: {voltage: $bias, compliance: $compliance}
      integration: $integration
  - name: substrate_floating
    dc:
      base: *base
      emitter: *emitter
      collector: {voltage: $bias, compliance: $compliance}
      substrate: {floating: true, compliance: 2 V}
      integration: $integration
extract:
  - method: lateral-emitter-resistance
