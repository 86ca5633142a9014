# A wafer map. Dies and sub-sites have the numbers that the prober's own map gives them.
#   bjtbench run forward_gummel --sim wafer --wafer THIS_FILE
format: 1
name: my_wafer

dies: [[0, 0], [1, 0], [1, 1], [0, 1]]    # [x, y], in the order of travel

subsites:               # the devices in each die: a name of yours, and the prober's number
  device: 0
  # Or a device with its own probe-card pins, emitter size, polarity and parameters:
  # large: {number: 0, pins: {base: 4, collector: 5, emitter: 6}, width: 1 um, length: 10 um,
  #         count: 2, polarity: pnp, set: {vce_max: 2 V}}

dummies:                # only for S-parameters; measured once at each temperature
  die: [0, 0]
  open: 1
  short: 2

contact_check:          # after each touchdown; a failure gets one more touchdown
  enabled: true
  base_current: 5 uA
  collector_voltage: 1 V
  collector_compliance: 10 mA
