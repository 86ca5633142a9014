"""The schema of a station file: instruments, wiring and limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...instruments.catalog import models
from ...measurements.errors import UsageError, suggest
from ...measurements.types import Lead, Terminal
from ...measurements.yaml_file import Amperes, Dbm, Ohms, Schema, Volts, Watts, problem, quantity
from .fields import Temperature
from .sequence import Polarity
from .wafer_map import Pins

# In the order of turning off. The matrix follows the sources, since it must not switch under bias.
KINDS = ("dc_analyzer", "c_meter", "network_analyzer", "switch_matrix", "prober")
METER_CABLES = ("meter_high", "meter_low")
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


class SwitchMatrix(Instrument):
    """The switch matrix between the instruments and the probe card's pins."""

    inputs: dict[str, int] = Field(
        min_length=1, description="The input of smu1 to smu4, ground, meter_high and meter_low"
    )
    pins: Pins | None = Field(default=None, description="The outputs, where a map gives none")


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
    switch_matrix: SwitchMatrix | None = None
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

    @property
    def matrix_inputs(self) -> dict[str, int]:
        """The matrix input of each terminal's SMU or ground, and of the C meter's cables."""
        inputs = self.switch_matrix.inputs if self.switch_matrix else {}
        cables = {t: to if to == "ground" else f"smu{to}" for t, to in self.wiring.items()}
        cables |= {cable: cable for cable in METER_CABLES if self.c_meter}
        return {name: inputs[str(cable)] for name, cable in cables.items() if cable in inputs}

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

    @model_validator(mode="after")
    def _sound_matrix(self) -> Self:
        if (matrix := self.switch_matrix) is None:
            return self
        smus = models()[self.dc_analyzer.model].limits.channels if self.dc_analyzer else ()
        cables = [*(f"smu{channel}" for channel in smus), "ground", *METER_CABLES]
        taken: dict[int, str] = {}
        for cable, number in matrix.inputs.items():
            place = ("switch_matrix", "inputs", cable)
            if cable not in cables:
                raise problem(f"there is no cable {cable!r:.40}. {suggest(cable, cables)}", *place)
            if (other := taken.setdefault(number, cable)) != cable:
                raise problem(f"input {number} is {other}'s too. Change one.", *place)
            try:
                models()[matrix.model].limits.check_inputs(taken)
            except UsageError as error:
                raise problem(str(error), *place) from None
        if len(set(METER_CABLES) & set(matrix.inputs)) == 1:
            message = "give both 'meter_high' and 'meter_low', or neither"
            raise problem(message, "switch_matrix", "inputs")
        return self
