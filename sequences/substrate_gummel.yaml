format: 1
name: substrate_gummel
description: Substrate current with the collector floating, for the base resistance.
written_for: npn
parameters:
  ve_start: -0.4 V
  ve_stop: -1.2 V     # far enough for IB to pass several times IRB
  ve_step: 4 mV
  substrate: -3 V     # well beyond ve_stop, so that the parasitic does not saturate
  compliance: 15 mA
  integration: auto
steps:
  - name: substrate_gummel
    dc:
      emitter: {voltage: {from: $ve_start, to: $ve_stop, step: $ve_step}, compliance: $compliance}
      base: {voltage: 0 V, compliance: $compliance}
      collector: {floating: true, compliance: 2 V}
      substrate: {voltage: $substrate, compliance: $compliance}
      integration: $integration
extract:
  - method: base-resistance
