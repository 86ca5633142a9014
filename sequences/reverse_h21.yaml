format: 1
name: reverse_h21
description: h21 in the reverse active region, with both dummies, for TR and BR.
written_for: npn
parameters:
  vc_start: -0.70 V
  vc_stop: -0.98 V
  vc_step: 28 mV       # the trend against bias sets the error, so biases buy more than frequencies
  substrate: -3 V       # below the collector, or the substrate diode conducts
  compliance: 20 mA
  f_start: 300 kHz
  f_stop: 3 GHz
  points: 26
  power: -30 dBm
  if_bandwidth: 100 Hz
steps:
  - name: open
    probes: open
    s_parameters: &sweep
      frequency: {from: $f_start, to: $f_stop, points: $points, spacing: log}
      power: $power
      if_bandwidth: $if_bandwidth
  - name: short
    probes: short
    s_parameters: *sweep
  - name: reverse_s
    s_parameters:
      <<: *sweep
      bias:
        collector: {voltage: {from: $vc_start, to: $vc_stop, step: $vc_step}, compliance: $compliance}
        base: {voltage: 0 V, compliance: $compliance}
        emitter: {voltage: 0 V, compliance: $compliance}
        substrate: {voltage: $substrate, compliance: 1 mA, optional: true}
extract:
  - method: reverse-transit-time
