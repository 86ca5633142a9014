format: 1
name: quasi_saturation
description: Current gain of a high-voltage transistor into quasi-saturation, for its lifetime.
written_for: npn
parameters:
  vce: 5 V
  ib_start: 100 nA    # well below I0/hFE0, so that the sweep shows hFE0
  ib_stop: 40 mA      # IC should pass 30 times I0, where hFE is about 1
  collector_compliance: 40 mA
  emitter_compliance: 75 mA
  integration: medium
  pulse_width: 0 s    # 1 ms, say, against self-heating; HP4155 and HP4156 only
  pulse_period: 100 ms
  # Those of Kumar and Bhat's transistor. Give your own: the lifetime goes as width^2/diffusion.
  # `--set base_depth=3.3um`, the depth of the collector junction, narrows its uncertainty.
  collector_width: 300 um
  collector_area: 6.25e-4 cm^2
  gummel_number: 1e12 s/cm^4
  diffusion_coefficient: 24 cm^2/s
steps:
  - name: quasi_saturation
    dc:
      base: {current: {from: $ib_start, to: $ib_stop, per_decade: 10}, compliance: 2 V}
      collector: {voltage: $vce, compliance: $collector_compliance}
      emitter: {voltage: 0 V, compliance: $emitter_compliance}
      integration: $integration
      pulse: {width: $pulse_width, period: $pulse_period}
extract:
  - method: collector-lifetime
    settings:
      collector_width: $collector_width
      collector_area: $collector_area
      gummel_number: $gummel_number
      diffusion_coefficient: $diffusion_coefficient
