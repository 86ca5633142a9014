format: 1
name: substrate_gummel
description: Substrate current with the collector floating, for the base resistance.
written_for: npn
parameters:
  ve_stop: -1.2 V
  substrate: -3 V
  compliance: 20 mA
steps:
  - name: substrate_gummel
    dc:
      emitter: {voltage: {from: -0.4 V, to: $ve_stop, step: 5 mV}, compliance: $compliance}
      base: {voltage: 0 V, compliance: $compliance}
      collector: {floating: true, compliance: 2 V}
      substrate: {voltage: $substrate, compliance: $compliance}
      integration: long
extract:
  - method: base-resistance
