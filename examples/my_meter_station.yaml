name: meter_only
c_meter: {model: MyMeter, address: "GPIB0::18::INSTR"}
limits:
  base: {voltage: 5 V, current: 20 mA}
