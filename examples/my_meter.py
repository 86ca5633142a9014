"""A driver of your own: a C meter that speaks a small part of the HP4284A's language."""

import numpy as np

from bjtbench.instruments import (
    Bus,
    CvReadings,
    CvSweep,
    InstrumentError,
    Model,
    models,
    register_model,
)
from bjtbench.measurements import Status


def _reading(reply: str) -> tuple[float, float, float]:
    capacitance, conductance, code = map(float, reply.split(","))  # a ValueError means garbled
    return capacitance, conductance, code


class MyMeter:
    """The `CapacitanceMeter` protocol. The runner calls `off` after every step and any error."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus

    def connect(self) -> str:
        return self.bus.ask("*IDN?")

    def recover(self) -> None:
        self.bus.clear()

    def off(self) -> None:
        self.bus.write("BIAS:STAT 0")
        if self.bus.ask("BIAS:STAT?", float):
            raise InstrumentError("the bias stays on", instrument=self.bus.name)

    def sweep(self, sweep: CvSweep) -> CvReadings:
        bus, rows = self.bus, []
        set_up = ("FUNC:IMP CPG", f"FREQ {sweep.frequency:.6E}", f"VOLT {sweep.level:.3f}")
        for command in (*set_up, "TRIG:SOUR BUS", "INIT:CONT ON", "OUTP:HPOW 1", "BIAS:VOLT 0"):
            bus.write(command)
        bus.write("BIAS:STAT 1")
        for voltage in sweep.voltages:
            bus.write(f"BIAS:VOLT {voltage:.3f}")
            rows.append(bus.ask("*TRG", _reading))
        self.off()
        capacitance, conductance, code = np.array(rows).T
        status = np.where(code == 0, Status.OK, Status.INVALID).astype(np.uint8)
        voltages = np.round(sweep.voltages, 3)
        return CvReadings(voltages, capacitance, conductance, status, sweep.frequency)


MODEL = Model(
    name="MyMeter",
    kind="c_meter",
    make=lambda bus, options: MyMeter(bus),
    limits=models()["HP4284A"].limits,  # what the planner checks and times a sweep with
    simulated_as="HP4284A",  # the emulator that answers in a dry run
)
register_model(MODEL)
