name: meter_only
c_meter: {model: MyMeter, address: "GPIB0::18::INSTR"}
