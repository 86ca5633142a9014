format: 1
name: stress
description: A Gummel plot before and after a current stress, and the drift of the gain and of VBE.
written_for: npn
parameters:
  # A positive current, with a compliance above BVEBO, stresses the emitter junction in reverse.
  emitter_current: -5 mA
  emitter_compliance: 1.5 V
  collector_voltage: 2 V
  stress_time: 60 s
  recovery_time: 10 s
  test_current: 10 uA  # damage shows most in the gain at a low collector current
  ve_stop: -0.9 V
  compliance: 25 mA
steps:
  - include: forward_gummel
    as: before
    with: &gummel {ve_stop: $ve_stop, compliance: $compliance}
  - name: stress
    dc:
      emitter: {current: $emitter_current, compliance: $emitter_compliance}
      base: {voltage: 0 V, compliance: $compliance}
      collector: {voltage: $collector_voltage, compliance: $compliance}
      substrate: {voltage: 0 V, compliance: $compliance, optional: true}
      hold: $stress_time
  - name: recovery  # or the device's warmth would pass for drift
    dc:
      emitter: {voltage: 0 V, compliance: $compliance}
      base: {voltage: 0 V, compliance: $compliance}
      collector: {voltage: 0 V, compliance: $compliance}
      hold: $recovery_time
  - include: forward_gummel
    as: after
    with: *gummel
results:
  before_HFE: {step: before_forward_gummel, value: ic / ib, at: {ic: $test_current}}
  after_HFE: {step: after_forward_gummel, value: ic / ib, at: {ic: $test_current}}
  before_VBE: {step: before_forward_gummel, value: vbe, at: {ic: $test_current}}
  after_VBE: {step: after_forward_gummel, value: vbe, at: {ic: $test_current}}
  HFE_DRIFT: {value: after_HFE / before_HFE - 1, unit: "%"}
  BETA_MAX_DRIFT: {value: after_BETA_MAX / before_BETA_MAX - 1, unit: "%"}
  VBE_DRIFT: {value: after_VBE - before_VBE}
