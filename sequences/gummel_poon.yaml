format: 1
name: gummel_poon
description: Five DC curves, three C-V curves and S-parameters, for a whole SPICE model.
written_for: npn
parameters:
  vbe_max: 1.05 V
  vce_max: 4 V
  vec_max: 2 V          # keep this below the emitter junction's breakdown
  vce_rf: 2 V
  cv_reverse: -3 V      # or as far as the station's junction limits allow
  substrate: -3 V       # keeps the substrate diode off; for a lateral transistor, set it to 3 V
  base_compliance: 10 mA
  compliance: 30 mA
  f_start: 300 kHz
  f_stop: 3 GHz
  points: 26            # as many as the fit uses
  power: -30 dBm
  if_bandwidth: 100 Hz
steps:
  - name: open
    probes: open
    only_with: &rf [network_analyzer]
    s_parameters: &sweep
      frequency: {from: $f_start, to: $f_stop, points: $points, spacing: log}
      power: $power
      if_bandwidth: $if_bandwidth
  - name: short
    probes: short
    only_with: *rf
    s_parameters: *sweep

  - name: forward_gummel
    dc:
      base: {voltage: {from: 0.3 V, to: $vbe_max, step: 10 mV}, compliance: $base_compliance}
      collector: {voltage: {follow: base}, compliance: $compliance}
      emitter: &common {voltage: 0 V, compliance: 50 mA}
      # Most substrates carry next to nothing, which an HP4155 would wait for at every point.
      substrate: &below {voltage: $substrate, compliance: 10 mA, lowest_range: 10 nA, optional: true}
  - name: reverse_gummel
    dc:
      base: &zero {voltage: 0 V, compliance: $base_compliance}
      collector: {voltage: {from: -0.3 V, to: -1.05 V, step: 10 mV}, compliance: $compliance}
      emitter: *common
      substrate: *below
  - name: forward_output
    dc:
      base: &family
        voltage: {values: [0.70 V, 0.75 V, 0.80 V, 0.85 V], outer: true}
        compliance: $base_compliance
      collector:
        voltage: {from: 0 V, to: $vce_max, step: 50 mV, thin: &past_knee {beyond: 0.4 V, every: 4}}
        compliance: $compliance
      emitter: *common
      substrate: *below
  - name: reverse_output
    dc:
      base: *family
      emitter:
        voltage: {from: 0 V, to: $vec_max, step: 50 mV, thin: *past_knee}
        compliance: $compliance
      collector: *common
      substrate: *below
  - name: flyback
    dc:
      base:
        current: {from: 100 uA, to: 5 mA, step: 100 uA, thin: {beyond: 1 mA, every: 2}}
        compliance: 2 V
      collector: {floating: true, compliance: 2 V}
      emitter: *common
      substrate: *below

  - name: forward_s
    only_with: *rf
    s_parameters:
      <<: *sweep
      bias:
        base: {voltage: {from: 0.74 V, to: 1.00 V, step: 20 mV}, compliance: $base_compliance}
        collector: {voltage: $vce_rf, compliance: $compliance}
        emitter: *common
        substrate: *below
  - name: reverse_s
    only_with: *rf
    s_parameters:
      <<: *sweep
      bias:
        base: *zero
        collector: {voltage: {from: -0.70 V, to: -0.98 V, step: 40 mV}, compliance: $compliance}
        emitter: *common
        substrate: *below

  # Without a C meter, the capacitances come from S-parameters with the transistor off.
  - name: cold_s_base
    only_with: *rf
    only_without: [c_meter]
    s_parameters:
      <<: *sweep
      bias:
        base: {voltage: {from: 0.4 V, to: -2 V, step: 200 mV}, compliance: 1 mA}
        collector: *common
        emitter: *common
        substrate: &grounded {voltage: 0 V, compliance: 10 mA, optional: true}
  - name: cold_s_collector
    only_with: *rf
    only_without: [c_meter]
    s_parameters:
      <<: *sweep
      bias:
        base: *zero
        collector: {voltage: {from: 0 V, to: 3 V, step: 250 mV}, compliance: 1 mA}
        emitter: *common
        substrate: *grounded

  - name: cv_be
    only_with: &meter [c_meter]
    cv:
      junction: base-emitter
      voltage: &cv {from: $cv_reverse, to: 0.3 V, step: 50 mV, thin: &flat {beyond: 0.3 V, every: 4}}
      up_to_limits: true
  - name: cv_bc
    only_with: *meter
    cv: {junction: base-collector, voltage: *cv, up_to_limits: true}
  - name: cv_cs
    only_with: *meter
    cv: {junction: substrate-collector, voltage: {from: $cv_reverse, to: 0 V, step: 50 mV, thin: *flat}}
extract:
  - method: gummel-poon
