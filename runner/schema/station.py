"""The schema of a station file: instruments, wiring and limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...instruments.catalog import models
from ...measurements.errors import suggest
from ...measurements.types import Lead, Terminal
from ...measurements.yaml_file import Amperes, Dbm, Ohms, Schema, Volts, Watts, problem, quantity
from .fields import Temperature
from .sequence import Polarity

KINDS = ("dc_analyzer", "c_meter", "network_analyzer", "prober")  # the order of turning off
TEED = ("base", "collector")  # the terminals on the network analyzer's ports
MANUAL = "manual"


def _connection(value: Any) -> Any:
    text = str(value).lower().removeprefix("smu").strip()
    if text != "ground" and not (text.isascii() and text.isdigit() and len(text) < 3):
        raise ValueError(f"expected an SMU's number, or 'ground', got {value!r:.60}")
    return text if text == "ground" else int(text)


class Instrument(Schema):
    """One instrument on the bus."""

    model: str
    address: str = Field(default="", description="A VISA resource, such as GPIB0::17::INSTR")
    options: dict[str, Any] = {}


class Analyzer(Instrument):
    """The parameter analyzer, and the SMU that each terminal is wired to."""

    wiring: dict[Terminal, Annotated[int | Literal["ground"], BeforeValidator(_connection)]]
    lead_resistance: Ohms = Field(default=0.0, ge=0, description="Of each SMU, cable and probe")


class NetworkAnalyzer(Instrument):
    """The network analyzer."""

    max_power: Dbm = -10.0


class Meter(Instrument):
    """The C meter. Its bias has no compliance, so forward bias has a limit of its own."""

    max_forward_voltage: Volts = 0.5


class Prober(Instrument):
    """The prober, and the temperatures that its chuck and the probes can take."""

    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None
    temperature_rate: Annotated[float, *quantity("K/s"), Field(gt=0)] | None = Field(
        default=None, description="How fast the chuck heats and cools, for the forecast"
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        low, high = self.min_temperature, self.max_temperature
        if low and high and low > high:
            raise problem("this is above 'max_temperature'. Swap them.", "min_temperature")
        return self


class JunctionLimits(Schema):
    """The most between two terminals, at any moment. A PNP's are mirrored."""

    veb: Annotated[Volts, Field(gt=0)] | None = Field(default=None, description="In reverse")
    vcb: Annotated[Volts, Field(gt=0)] | None = Field(default=None, description="In reverse")
    vce: Annotated[Volts, Field(gt=0)] | None = Field(default=None, description="Either way")


class Limit(Schema):
    """The most that a terminal may be given, whether forced or as a compliance."""

    voltage: Volts = Field(gt=0)
    current: Amperes = Field(gt=0)
    power: Annotated[Watts, Field(gt=0)] | None = None


class BiasTees(Schema):
    """The tees in the base and collector leads."""

    resistance: Ohms = Field(default=0.0, ge=0)
    shunt: Annotated[Ohms, Field(gt=0)] | None = None
    max_voltage: Volts = Field(gt=0)
    max_current: Amperes = Field(gt=0)


class Visa(Schema):
    """How the bus is reached."""

    backend: Literal["", "@ivi", "@py"] = Field(
        default="", description="Empty: a vendor VISA, else @py"
    )
    interface: str | None = Field(default=None, description="A Prologix adapter's INTFC resource")


class Station(Schema):
    """A bjtbench station."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    polarity: Polarity | None = None
    temperature: Temperature | None = None
    visa: Visa = Visa()
    dc_analyzer: Analyzer | None = None
    network_analyzer: NetworkAnalyzer | None = None
    c_meter: Meter | None = None
    prober: Prober | None = None
    bias_tees: BiasTees | None = None
    limits: dict[Terminal, Limit] = {}
    junction_limits: JunctionLimits | None = None
    retries: int = Field(default=2, ge=0, le=10, description="After a time-out or a garbled reply")

    @property
    def instruments(self) -> dict[str, Instrument]:
        """The instruments on the bus by kind, in the order of turning off."""
        present = {kind: getattr(self, kind) for kind in KINDS}
        return {kind: it for kind, it in present.items() if it and it.model != MANUAL}

    @property
    def wiring(self) -> dict[str, int | str]:
        """The SMU, or ``ground``, of each terminal that is wired."""
        return dict(self.dc_analyzer.wiring.items()) if self.dc_analyzer else {}

    def leads(self, within_smu: float = 0.0) -> dict[str, Lead]:
        """Return what stands between each SMU and the device, less a part `within_smu`."""
        series = max(self.dc_analyzer.lead_resistance - within_smu, 0.0) if self.dc_analyzer else 0
        leads = {t: Lead(series) for t, to in self.wiring.items() if series and to != "ground"}
        if tees := self.bias_tees:
            leads |= dict.fromkeys(TEED, Lead(series + tees.resistance, tees.shunt))
        return leads

    @model_validator(mode="after")
    def _known_instruments(self) -> Self:
        addresses: dict[str, str] = {}
        for kind in KINDS:
            it: Instrument | None = getattr(self, kind)
            if it is None or (kind, it.model) == ("prober", MANUAL):
                continue
            names = [name for name, model in models().items() if model.kind == kind]
            if it.model not in names:
                advice = suggest(it.model, [*names, MANUAL] if kind == "prober" else names)
                raise problem(f"no such model: {it.model!r:.60}. {advice}", kind, "model")
            if "::" not in it.address:
                raise problem("give an 'address' such as GPIB0::17::INSTR", kind, "address")
            if (other := addresses.setdefault(it.address.upper(), kind)) != kind:
                raise problem(f"the {other} has this address too. Change one.", kind, "address")
        if not addresses:
            raise problem("the station has no instrument. Add 'dc_analyzer'.")
        return self

    @model_validator(mode="after")
    def _sound_wiring(self) -> Self:
        if self.dc_analyzer is None:
            return self
        channels = models()[self.dc_analyzer.model].limits.channels
        taken: dict[int | str, str] = {}
        for terminal, channel in self.wiring.items():
            place = ("dc_analyzer", "wiring", terminal)
            if channel == "ground":
                continue
            if channel not in channels:
                have = ", ".join(map(str, channels))
                raise problem(f"the {self.dc_analyzer.model} has the SMUs {have}", *place)
            if (other := taken.setdefault(channel, terminal)) != terminal:
                raise problem(f"SMU {channel} is already wired to the {other}", *place)
            if terminal not in self.limits:
                example = f"{terminal}: {{voltage: 5 V, current: 20 mA}}"
                raise problem(f"the {terminal} has no limits. Add '{example}'.", "limits")
        return self
