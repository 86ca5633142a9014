format: 1
name: ft_sweep
description: S-parameters against VBE, with both dummies, for the peak fT and TF.
written_for: npn
parameters:
  vbe_start: 0.74 V
  vbe_stop: 1.00 V
  vbe_step: 20 mV
  vce: 2 V
  compliance: 30 mA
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
  - name: forward_s
    s_parameters:
      <<: *sweep
      bias:
        base: {voltage: {from: $vbe_start, to: $vbe_stop, step: $vbe_step}, compliance: 5 mA}
        collector: {voltage: $vce, compliance: $compliance}
        emitter: {voltage: 0 V, compliance: 100 mA}
        substrate: {voltage: 0 V, compliance: 1 mA, optional: true}
extract:
  - method: transit-frequency
