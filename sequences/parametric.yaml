format: 1
name: parametric
description: hFE, VBE(on), VCE(sat), leakage, breakdown voltages and the Early voltage.
written_for: npn
parameters:
  hfe_current: 1 mA         # IC for HFE, VBE_ON and VCE_SAT
  hfe_voltage: 1 V          # VCE for HFE and VBE_ON
  saturation_ratio: 0.1     # IB over IC for VCE_SAT
  early_start: 1 V          # VCE for VAF: keep these two clear of saturation and of breakdown
  early_stop: 2 V
  icbo_voltage: 3 V
  iebo_voltage: 1 V
  breakdown_current: 10 uA
  breakdown_voltage: 40 V   # or what the station allows. A higher breakdown is given as a bound
  measure_bvebo: false      # it degrades the gain for good, and junction_limits.veb must allow it
  compliance: 25 mA
  delay: 10 ms              # more with bias tees, whose capacitors a small current fills slowly
steps:
  # The substrate is left open, which keeps its junction off in every kind of transistor.
  - name: icbo
    dc:
      collector: {voltage: $icbo_voltage, compliance: 10 uA}
      base: &leakage {voltage: 0 V, compliance: 100 uA}
      integration: long
      hold: 500 ms
  - name: iebo
    dc:
      emitter: {voltage: $iebo_voltage, compliance: 10 uA}
      base: *leakage
      integration: long
      hold: 500 ms
  - name: active
    dc:
      base:
        current: {search: {ic: $hfe_current}, from: 100 pA, to: $hfe_current}
        compliance: 2 V
      collector: {voltage: $hfe_voltage, compliance: $compliance}
      emitter: &common {voltage: 0 V, compliance: $compliance}
      delay: $delay
  - name: early  # at a fiftieth of the current, series resistance and heating leave the slope alone
    dc:
      base: {voltage: {result: VBE_ON, offset: -100 mV, min: 0 V, max: 1.4 V}, compliance: 1 mA}
      collector: {voltage: {from: $early_start, to: $early_stop, points: 11}, compliance: $compliance}
      emitter: *common
      delay: $delay
  - name: saturation
    dc:
      collector: {current: $hfe_current, compliance: 2 V}
      base: {current: {follow: collector, ratio: $saturation_ratio}, compliance: 2 V}
      emitter: *common
      delay: $delay
  # A forced current cannot run away where an open base makes the voltage snap back.
  - name: bvceo
    dc:
      collector: &breakdown
        {current: $breakdown_current, compliance: $breakdown_voltage, up_to_limits: true}
      base: {floating: true, compliance: 2 V}
      emitter: *common
      hold: 100 ms
      delay: $delay
  - name: bvcbo
    dc: {collector: *breakdown, base: *common, hold: 100 ms, delay: $delay}
  - name: bvebo
    when: $measure_bvebo
    dc: {emitter: *breakdown, base: *common, hold: 100 ms, delay: $delay}
results:
  HFE: {step: active, value: ic / ib}
  VBE_ON: {step: active, value: vbe}
  VCE_SAT: {step: saturation, value: vce}
  ICBO: {step: icbo, value: ic}
  IEBO: {step: iebo, value: ie}
  BVCEO: {step: bvceo, value: vce}
  BVCBO: {step: bvcbo, value: vcb}
  BVEBO: {step: bvebo, value: veb}
  # What avalanche adds to IC it takes from IB, so their sum rises by the Early effect alone.
  VAF: {step: early, value: "mean(ic) / slope(ic + ib, vcb) - mean(vcb)"}
