format: 1
name: vbic
description: DC curves into self-heating and avalanche, and S-parameters, for a VBIC model.
written_for: npn
parameters:
  vbe_max: 1.05 V
  vce_max: 4 V
  vce_avalanche: 5 V    # near BVCEO; the base is held, so the device does not run away
  vec_max: 2 V          # keep this below the emitter junction's breakdown
  substrate: -3 V       # keeps the substrate diode off
  base_compliance: 10 mA
  compliance: 30 mA
  f_start: 30 MHz       # faster than the device's heat can follow
  f_stop: 3 GHz
  points: 26
  power: -30 dBm
  if_bandwidth: 100 Hz
steps:
  - name: open
    probes: open
    only_with: &rf [network_analyzer]
    s_parameters: &sweep
      frequency: {from: $f_start, to: $f_stop, points: $points}
      power: $power
      if_bandwidth: $if_bandwidth
  - {name: short, probes: short, only_with: *rf, s_parameters: *sweep}

  - name: forward_gummel
    dc:
      emitter: &common {voltage: 0 V, compliance: 50 mA}
      substrate: &below {voltage: $substrate, compliance: 20 mA, lowest_range: 10 nA, optional: true}
      base: {voltage: {from: 0.3 V, to: $vbe_max, step: 10 mV}, compliance: $base_compliance}
      collector: {voltage: {follow: base}, compliance: $compliance}
  - name: reverse_gummel
    dc:
      <<: &grounded {emitter: *common, substrate: *below}
      base: &zero {voltage: 0 V, compliance: $base_compliance}
      collector: {voltage: {from: -0.3 V, to: -1 V, step: 10 mV}, compliance: $compliance}
  # At low VCE these show quasi-saturation, and at high power self-heating.
  - name: forward_output
    dc:
      <<: *grounded
      base:
        voltage: {values: [0.70 V, 0.78 V, 0.84 V, 0.90 V], outer: true}
        compliance: $base_compliance
      collector: &output
        voltage: {from: 0 V, to: $vce_max, step: 50 mV, thin: {beyond: 1 V, every: 3}}
        compliance: $compliance
  - name: forced_base_output
    dc:
      <<: *grounded
      base: {current: {values: [10 uA, 30 uA, 100 uA, 300 uA], outer: true}, compliance: 2 V}
      collector: *output
  # At a low current, avalanche lowers IB with no heat to hide it.
  - name: avalanche
    dc:
      <<: *grounded
      base: {voltage: {values: [0.65 V, 0.70 V], outer: true}, compliance: 1 mA}
      collector: {voltage: {from: 1 V, to: $vce_avalanche, step: 250 mV}, compliance: 5 mA}
  - name: reverse_output
    dc:
      base: {voltage: {values: [0.70 V, 0.80 V], outer: true}, compliance: $base_compliance}
      emitter: {voltage: {from: 0 V, to: $vec_max, step: 100 mV}, compliance: $compliance}
      collector: *common
      substrate: *below
  - name: flyback
    dc:
      <<: *grounded
      base: {current: {from: 200 uA, to: 5 mA, step: 200 uA}, compliance: 2 V}
      collector: {floating: true, compliance: 2 V}

  # fT falls early at the lower VCE, which gives the charge of quasi-saturation.
  - repeat: {vce: [0.8 V, 2 V]}
    steps:
      - name: forward_s
        only_with: *rf
        s_parameters:
          <<: *sweep
          bias:
            <<: *grounded
            base: {voltage: {from: 0.74 V, to: 0.96 V, step: 20 mV}, compliance: $base_compliance}
            collector: {voltage: $vce, compliance: $compliance}
  - name: reverse_s
    only_with: *rf
    s_parameters:
      <<: *sweep
      bias:
        <<: *grounded
        base: *zero
        collector: {voltage: {from: -0.70 V, to: -0.90 V, step: 40 mV}, compliance: $compliance}

  # The capacitances come from a C meter, or else from S-parameters with the transistor off.
  - name: cold_s_base
    only_with: *rf
    only_without: &meter [c_meter]
    s_parameters:
      <<: *sweep
      bias:
        <<: *grounded
        base: {voltage: {from: 0.4 V, to: -2 V, step: 200 mV}, compliance: 1 mA}
        collector: *common
  - name: cold_s_collector
    only_with: *rf
    only_without: *meter
    s_parameters:
      <<: *sweep
      bias:
        emitter: *common
        substrate: {voltage: 0 V, compliance: 10 mA, optional: true}
        base: *zero
        collector: {voltage: {from: 0 V, to: 3 V, step: 250 mV}, compliance: 1 mA}
  - name: cv_be
    only_with: *meter
    cv: {junction: base-emitter, voltage: &cv {from: -3 V, to: 0.3 V, step: 100 mV}, up_to_limits: true}
  - name: cv_bc
    only_with: *meter
    cv: {junction: base-collector, voltage: *cv, up_to_limits: true}
  - name: cv_cs
    only_with: *meter
    cv: {junction: substrate-collector, voltage: {from: -3 V, to: 0 V, step: 100 mV}}
extract:
  - method: vbic
