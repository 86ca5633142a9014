# A sequence speaks of terminals, never of SMUs, so it runs on any station. Try it with:
#   bjtbench check THIS_FILE --sim bicmos_npn
#   bjtbench run THIS_FILE --sim bicmos_npn
format: 1
name: my_sequence
description: A Gummel plot and output curves.
written_for: npn        # every level is mirrored when the device is a PNP

parameters:             # used below as $name; change one with --set vce_max=2V
  vce_max: 3 V

steps:
  - name: gummel        # saved as gummel.csv
    dc:                 # every source needs a compliance: the limit of the other quantity
      base: {voltage: {from: 0.3 V, to: 0.9 V, step: 10 mV}, compliance: 5 mA}
      collector: {voltage: {follow: base, offset: 0 V}, compliance: 20 mA}
      emitter: {voltage: 0 V, compliance: 25 mA}
      substrate: {voltage: 0 V, compliance: 1 mA, optional: true}
      integration: medium    # short, medium or long

  - name: output
    dc:
      collector: {voltage: {from: 0 V, to: $vce_max, step: 50 mV}, compliance: 20 mA}
      base: {current: {values: [1 uA, 2 uA, 5 uA, 10 uA], outer: true}, compliance: 1.2 V}
      emitter: {voltage: 0 V, compliance: 25 mA}
      substrate: {voltage: 0 V, compliance: 1 mA, optional: true}

extract:                # `bjtbench list` names the methods
  - method: gummel
    steps: [gummel]
    limits:
      NF: {min: 0.95, max: 1.1}
