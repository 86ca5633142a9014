"""Host time and writes for a 71-point, four-SMU Gummel on a 4155, beside PyMeasure.

Both talk to the same stand-in, which takes no time. Ours includes the identity check, every
compliance, each reading's status and switching off.
"""

from harness import REPEATS, Row, median_time, peer, show
from peers.instant_4155 import POINTS, Instant4155

from bjtbench.instruments import Bus, DcSweep, Force, Ramp, models

GUMMEL = DcSweep(
    Ramp(1, "v", -0.3, -1.0, POINTS, 0.05), tuple(Force(n, "v", 0.0, 0.05) for n in (2, 3, 4))
)


class Resource(Instant4155):
    """The stand-in, as a PyVISA resource."""

    resource_name = "GPIB0::17::INSTR"

    def write_raw(self, data: bytes) -> None:
        self.write(data.decode())

    def read_raw(self) -> bytes:
        return self.read()

    def read_bytes(self, count: int) -> bytes:
        return self.read()

    def read_stb(self) -> int:
        return 0x20  # operation complete, and not measuring

    def clear(self) -> None:
        pass


def gummel(model: str) -> int:
    """Connect, sweep and switch off; return the number of writes."""
    resource = Resource(model.removeprefix("HP"))
    driver = models()[model].make(Bus(resource, model), {})
    driver.connect()
    assert [len(values) for values in driver.sweep(GUMMEL).measured.values()] == [POINTS] * 4
    driver.off()
    return resource.writes


def measure() -> list[Row]:
    theirs = peer("pymeasure_gummel.py", REPEATS)
    rows = []
    for model, language in (("HP4155A", "SCPI"), ("HP4155C", "FLEX")):
        seconds, writes = median_time(lambda model=model: gummel(model)), gummel(model)
        ratio = theirs["seconds"] / seconds
        rows.append(
            Row(
                f"A 71-point, four-SMU Gummel on a zero-latency {model} ({language})",
                f"{seconds * 1e3:.1f} ms, {writes} writes",
                f"PyMeasure: {theirs['seconds']:.2f} s (nearly all fixed sleeps), "
                f"{theirs['writes']} writes",
                f"{ratio:.0f} times less host time",
                "50 times, at most 50 writes",
                ratio >= 50 and writes <= 50,
            )
        )
    return rows


if __name__ == "__main__":
    show(measure())
