"""Where the cables lead when a switch matrix stands between them and a probe card."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .subsites import Subsite


@dataclass(frozen=True)
class Routing:
    """Cables go by the terminal that the station wires them to, or ``meter_high`` and ``_low``.

    One that has no entry in `inputs` goes round the matrix, straight to its terminal.
    """

    inputs: Mapping[str, int | str]
    routes: Callable[[], set[tuple[int, int]]]  # the closed inputs and outputs
    pins: Mapping[str, int]  # of a device that states none

    def device(self, here: Mapping[str, Subsite]) -> str | None:
        """Return the device under the probes that the most closed outputs lead to."""
        outputs = {output for _, output in self.routes()}
        counts = {name: len(outputs & set(self._pins(it).values())) for name, it in here.items()}
        return max(counts, key=counts.__getitem__, default=None)

    def terminal(self, cable: str, device: Subsite) -> str | None:
        """Return the device's terminal that a cable reaches, if any."""
        if cable not in self.inputs:
            return cable
        routes = self.routes()
        reached = [
            t for t, pin in self._pins(device).items() if (self.inputs[cable], pin) in routes
        ]
        return cable if cable in reached else next(iter(reached), None)  # a ground may reach two

    def _pins(self, device: Subsite) -> dict[str, int]:
        return {**self.pins, **dict(device.pins.items())}
