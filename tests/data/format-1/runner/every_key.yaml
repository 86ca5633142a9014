format: 1
name: every_key
description: Every key of the first sequence format.
written_for: npn
parameters: {levels: [1 uA, 2 uA, 5 uA], width: 1 ms}
chuck_temperatures: [25 degC]
steps:
  - include: sequence
    with: {vce_max: 1 V}
  - prompt: Close the lid.
  - name: pulsed
    only_without: [c_meter]
    dc:
      base: {current: {from: 100 uA, to: 1 mA, per_decade: 10}, compliance: 2 V}
      collector: {voltage: 1 V, compliance: 50 mA}
      emitter: {voltage: 0, compliance: 60 mA}
      pulse: {width: $width, period: 100 ms}
  - name: listed
    dc:
      base: {current: {values: $levels}, compliance: 2 V}
      emitter: {voltage: 0, compliance: 10 mA}
      collector: {floating: true, compliance: 2 V}
      hold: 10 ms
      delay: 1 ms
  - name: open
    probes: open
    only_with: [network_analyzer]
    s_parameters: &rf
      frequency: {from: 1 MHz, to: 1 GHz, points: 3, spacing: linear}
      power: -30 dBm
      if_bandwidth: 1 kHz
      averages: 2
  - name: biased
    s_parameters:
      <<: *rf
      bias:
        base: {voltage: {from: 0.7 V, to: 0.8 V, points: 2}, compliance: 1 mA}
        collector: {voltage: {follow: base, offset: 1 V}, compliance: 10 mA}
        emitter: {voltage: 0, compliance: 10 mA}
  - name: cv
    only_with: [c_meter]
    cv:
      junction: base-emitter
      voltage: {from: -1 V, to: 0 V, step: 0.5 V}
      frequency: 100 kHz
      level: 30 mV
      integration: short
      averages: 2
      delay: 1 ms
extract:
  - method: gummel
    roles: {forward_gummel: gummel}
    settings: {temperature: 25 degC}
