# A station: its instruments, its wiring and its limits. Once it matches yours:
#   bjtbench doctor --station THIS_FILE
#   bjtbench run forward_gummel --station THIS_FILE --sim bicmos_npn    (opens no real bus)
format: 1
name: my_station
polarity: npn           # of your devices; --set polarity=pnp overrides it for one run
temperature: 27 degC    # recorded with the data; --set temperature=... overrides it

# Left out, a vendor VISA is used if there is one, and pyvisa-py if not.
# visa:
#   backend: "@py"
#   interface: PRLGX-ASRL0::/dev/ttyUSB0::INTFC    # only for a Prologix adapter

dc_analyzer:
  model: HP4155A        # HP4145A, HP4145B, HP4155A to C, HP4156A to C
  address: GPIB0::17::INSTR
  wiring:               # the SMU's number, or `ground`. Leave out a terminal that is open.
    emitter: 1
    base: 2
    collector: 3
    substrate: 4
  lead_resistance: 0 ohm    # of one SMU, cable and probe; extraction takes it out

# Remove these two if you measure no S-parameters.
network_analyzer:
  model: HP8753D        # HP8753A to E, HP8753ES. Port 1 is the base, port 2 the collector.
  address: GPIB0::16::INSTR
  max_power: -20 dBm
bias_tees:              # read the limits off the tees or the rear panel
  max_voltage: 30 V
  max_current: 200 mA
  resistance: 0 ohm     # of one DC path; extraction takes it out
  # shunt: 1 Mohm       # a bleed resistor to ground; extraction takes it out

# c_meter:
#   model: HP4284A      # needs option 001 for a bias sweep
#   address: GPIB0::18::INSTR

# prober:               # left out, a wafer run asks you to make each move
#   model: velox        # velox, nucleus, sentio
#   address: GPIB0::28::INSTR
#   min_temperature: -40 degC    # what the chuck and the probes can take
#   max_temperature: 150 degC

# switch_matrix:
#   model: E5250A       # E5250A, B2200A, B2201A
#   address: GPIB0::22::INSTR
#   inputs: {smu2: 1, smu3: 2, smu1: 3, smu4: 4, meter_high: 9, meter_low: 10}
#   pins: {base: 1, collector: 2, emitter: 3}    # its outputs, where a wafer map gives none

# No level and no compliance may pass these. Set them for the device, not for the instrument.
limits:
  base: {voltage: 5 V, current: 40 mA, power: 100 mW}
  collector: {voltage: 5 V, current: 50 mA, power: 200 mW}
  emitter: {voltage: 5 V, current: 100 mA, power: 150 mW}
  substrate: {voltage: 5 V, current: 25 mA, power: 100 mW}

# Between the terminals, at every moment: the reverse voltages of the two junctions, and VCE.
# Keep veb well below the emitter junction's breakdown: reverse bias degrades the gain for good.
junction_limits: {veb: 2 V, vcb: 5 V, vce: 5 V}
