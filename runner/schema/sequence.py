"""The schema of a sequence file, once its ``$parameters`` are filled in."""

from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Discriminator, Field, Tag, WithJsonSchema, model_validator

from ...instruments.protocols import Integration
from ...measurements.errors import UsageError
from ...measurements.types import TERMINALS, Terminal
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import Amperes, Dbm, Hertz, Number, Schema, Seconds, Volts, problem
from .decisions import FromResult, Search, StopWhen
from .fields import Identifier, Name, Temperature
from .precision import TimeLimit

Polarity = Literal["npn", "pnp"]
Structure = Literal["device", "open", "short"]
Junction = Literal["base-emitter", "base-collector", "substrate-collector"]
Equipment = Literal["network_analyzer", "c_meter"]

MAX_POINTS = 100_000  # in one step

_GROUP_KEYS = {"include": ("with", "as"), "repeat": ("steps", "extract", "results", "as")}

Count = Annotated[int, Field(ge=1, le=MAX_POINTS), WithJsonSchema({"type": ["integer", "string"]})]
Duration = Annotated[Seconds, Field(ge=0)]
Q = TypeVar("Q")


def _exactly_one(model: Schema, *keys: str) -> str:
    values = {key: getattr(model, key) for key in keys}
    given = [key for key, value in values.items() if value is not None and value is not False]
    if len(given) != 1:
        found = f", not {' and '.join(given)} together" if given else ""
        raise problem(f"give one of {', '.join(keys)}{found}", *given[1:2])
    return given[0]


class Thinning(Schema, Generic[Q]):
    """Of the levels whose magnitude is `beyond` this, keep one in `every`, the last included."""

    beyond: Q
    every: Count


class Span(Schema, Generic[Q]):
    """Levels to sweep: a range, a list of `values`, or `ratio` times another's plus `offset`."""

    start: Q | None = Field(default=None, alias="from")
    to: Q | None = None
    step: Q | None = None
    points: Count | None = None
    per_decade: Count | None = Field(
        default=None, description="Points a decade, for a logarithmic sweep"
    )
    values: Annotated[tuple[Q, ...], Field(min_length=1)] | None = None
    follow: Terminal | None = None
    ratio: Number | None = None
    offset: Q | None = None
    thin: Thinning[Q] | None = Field(default=None, description="Fewer points at large levels")
    outer: bool = Field(default=False, description="Step this once for each whole inner sweep")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        form = _exactly_one(self, "step", "points", "per_decade", "values", "follow")
        ranged = form not in ("values", "follow")
        for key, value in (("from", self.start), ("to", self.to)):
            if ranged and value is None:
                raise problem(f"'{key}' is missing. Add it here.")
            if not ranged and value is not None:
                raise problem(f"'{key}' does not go with '{form}'. Remove one.", key)
        for key in ("ratio", "offset"):
            if getattr(self, key) is not None and form != "follow":
                raise problem(f"'{key}' needs 'follow: <terminal>'", key)
        if self.thin and not ranged:
            raise problem(f"'thin' does not go with '{form}'. Remove one.", "thin")
        if self.outer and form == "follow":
            raise problem("a follower steps with its leader: mark that one 'outer'", "outer")
        return self


def _form(value: Any) -> str:
    if not isinstance(value, dict | Schema):
        return "<level>"
    keys = value if isinstance(value, dict) else type(value).model_fields
    return next((f"<{key}>" for key in ("search", "result") if key in keys), "<span>")


Voltage = Annotated[
    Annotated[Volts, Tag("<level>")]
    | Annotated[Span[Volts], Tag("<span>")]
    | Annotated[Search[Volts], Tag("<search>")]
    | Annotated[FromResult[Volts], Tag("<result>")],
    Discriminator(_form),
]
Current = Annotated[
    Annotated[Amperes, Tag("<level>")]
    | Annotated[Span[Amperes], Tag("<span>")]
    | Annotated[Search[Amperes], Tag("<search>")]
    | Annotated[FromResult[Amperes], Tag("<result>")],
    Discriminator(_form),
]


class Source(Schema):
    """What is forced on one terminal."""

    voltage: Voltage | None = None
    current: Current | None = None
    floating: bool = Field(default=False, description="Force 0 A and read the voltage")
    compliance: float | str = Field(description="The limit of the quantity that is not forced")
    up_to_limits: bool | None = Field(
        default=None, description="Lower this current's compliance to what the station allows"
    )
    lowest_range: Annotated[Amperes, Field(gt=0)] | None = Field(
        default=None, description="With a constant voltage: skip an HP4155's slow ranges below this"
    )
    optional: bool = Field(
        default=False, description="Leave out on a station without this terminal"
    )

    @model_validator(mode="before")
    @classmethod
    def _compliance_in_its_unit(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not set(data) <= set(cls.model_fields):
            return data
        if not {"voltage", "current", "floating"} & set(data):
            raise problem("give one of voltage, current, floating")
        unit, example = ("A", "10 mA") if "voltage" in data else ("V", "2 V")
        if data.get("compliance") is None:
            raise problem(f"'compliance' is missing. Add a limit such as 'compliance: {example}'.")
        try:
            limit = abs(parse_quantity(data["compliance"], unit))
        except UsageError as error:
            raise problem(str(error), "compliance") from None
        if not limit:
            raise problem(f"a compliance cannot be 0. Give one such as {example}.", "compliance")
        return {**data, "compliance": limit}

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        _exactly_one(self, "voltage", "current", "floating")
        if self.up_to_limits and self.voltage is not None:
            raise problem("'up_to_limits' goes with a forced current", "up_to_limits")
        if self.lowest_range and not isinstance(self.voltage, float):
            raise problem("'lowest_range' goes with a constant voltage", "lowest_range")
        return self


class Bias(Schema):
    """The sources on the terminals. A terminal that is not named gets no source."""

    base: Source | None = None
    collector: Source | None = None
    emitter: Source | None = None
    substrate: Source | None = None
    integration: Literal[Integration, "auto"] = "medium"
    hold: Duration = Field(default=0.0, description="Wait before the first point of each sweep")
    delay: Duration = Field(default=0.0, description="Wait at every point")

    @model_validator(mode="after")
    def _one_up_to_limits(self) -> Self:
        flexible = [name for name, source in self.sources.items() if source.up_to_limits]
        if len(flexible) > 1:
            raise problem(f"the {flexible[0]} has it too. Keep one.", flexible[1], "up_to_limits")
        return self

    @property
    def sources(self) -> dict[str, Source]:
        """The sources by terminal."""
        return {name: source for name in TERMINALS if (source := getattr(self, name))}


class Pulses(Schema):
    """Pulse the swept terminal from zero. A width of 0 means steady levels."""

    width: Duration
    period: Duration


class Dc(Bias):
    """A DC sweep."""

    pulse: Pulses | None = None
    stop_when: StopWhen | None = Field(
        default=None, description="End each sweep at 'compliance', or at a reading: {ic: 1 mA}"
    )


class Frequencies(Schema):
    """The network analyzer's sweep."""

    start: Hertz = Field(alias="from")
    to: Hertz
    points: Count = 201
    spacing: Literal["linear", "log"] = "log"


class SParameters(Schema):
    """All four S-parameters at each bias point; port 1 is the base and port 2 the collector."""

    frequency: Frequencies
    power: Dbm
    if_bandwidth: Hertz = 300.0
    averages: Count = 1
    bias: Bias | None = None


class Cv(Schema):
    """A junction's capacitance against its voltage, which is positive when forward."""

    junction: Junction
    voltage: Span[Volts]
    frequency: Hertz = 1e6
    level: Volts = Field(default=0.02, description="The rms test signal")
    integration: Integration = "medium"
    averages: Count = 1
    delay: Duration = 0.0
    up_to_limits: bool | None = Field(
        default=None, description="Leave out the voltages beyond the station's junction limits"
    )


class Step(Schema):
    """A measurement, a prompt to the operator, another sequence, or steps to repeat."""

    name: Name | None = None
    dc: Dc | None = None
    s_parameters: SParameters | None = None
    cv: Cv | None = None
    prompt: str | None = None
    include: str | None = None
    arguments: dict[str, Any] | None = Field(default=None, alias="with")
    prefix: Identifier | None = Field(
        default=None, alias="as", description="A prefix for the names of its steps and results"
    )
    repeat: dict[Identifier, Annotated[tuple[Any, ...], Field(min_length=1)]] | None = Field(
        default=None, description="A parameter and its values: 'steps' run once for each"
    )
    # What is repeated is checked once its parameters are filled in.
    steps: tuple[Any, ...] | None = None
    extract: tuple[Any, ...] | None = None
    results: dict[str, Any] | None = None
    when: bool | None = Field(default=None, description="With false, leave this step out")
    once_per_wafer: bool | None = Field(
        default=None, description="Measure on the first good die, and copy to the others"
    )
    probes: Structure = Field(default="device", description="What the probes stand on")
    only_with: tuple[Equipment, ...] = Field(
        default=(), description="Skip unless the station has these"
    )
    only_without: tuple[Equipment, ...] = Field(
        default=(), description="Skip if the station has these"
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kind = _exactly_one(self, "dc", "s_parameters", "cv", "prompt", "include", "repeat")
        if self.name is None and kind not in ("prompt", *_GROUP_KEYS):
            raise problem("'name' is missing. It names the step's data file.")
        fields = type(self).model_fields
        given = {fields[name].alias or name for name in self.model_fields_set} - {kind, "when"}
        if kind in _GROUP_KEYS:
            if others := given - {*_GROUP_KEYS[kind], "once_per_wafer"}:
                keys = ", ".join(f"'{key}'" for key in _GROUP_KEYS[kind])
                raise problem(
                    f"'{kind}' takes no key but {keys}, 'once_per_wafer' and 'when'", min(others)
                )
        elif self.arguments is not None:
            raise problem("'with' sets the parameters of an 'include'", "with")
        elif self.prefix is not None:
            raise problem("'as' goes with 'include' or 'repeat'", "as")
        elif misplaced := [key for key in _GROUP_KEYS["repeat"] if key in given]:
            message = f"'{misplaced[0]}' belongs at the top of the file, or in a 'repeat'"
            raise problem(message, misplaced[0])
        if self.repeat is not None and len({len(values) for values in self.repeat.values()}) != 1:
            raise problem("give a parameter and its values, or several with as many each", "repeat")
        return self


class Bounds(Schema):
    """Pass limits, in the result's unit."""

    min: float | str | None = None
    max: float | str | None = None


class Extraction(Schema):
    """A method to run on the steps' data."""

    method: str
    steps: tuple[str, ...] | None = Field(default=None, description="Use only these steps")
    roles: dict[str, str] = Field(
        default={}, description="The step for a role, where biases cannot tell"
    )
    settings: dict[str, float | str | None] = {}
    limits: dict[str, Bounds] = {}
    prefix: Identifier | None = Field(
        default=None, alias="as", description="A prefix for the names of its results"
    )
    until: dict[str, float | str] | None = Field(
        default=None, description="Add readings until these sigmas are reached, such as {TR: 3 %}"
    )
    time_limit: TimeLimit | None = Field(
        default=None, description="For the readings that 'until' adds, at each site"
    )


class ResultEntry(Bounds):
    """A value from a step's columns and from other results, with its pass limits."""

    value: str = Field(description="Arithmetic, such as ic / ib or max(ic)")
    step: str | None = None
    at: dict[str, float | str] = Field(default={}, description="Where, such as {ic: 1 mA}")
    unit: Annotated[str, Field(pattern=r"^[^\s,\"]{0,16}$")] | None = None
    written_for: Polarity | None = Field(default=None, description="Default: the file's")


class Repeated(Schema):
    """What a ``repeat`` holds, for one value of its parameter."""

    steps: tuple[Step, ...] = Field(min_length=1)
    extract: tuple[Extraction, ...] = ()
    results: dict[Identifier, ResultEntry] = {}


class Sequence(Schema):
    """A bjtbench sequence."""

    format: Literal[1] = 1
    name: Name
    description: str = ""
    written_for: Polarity | None = Field(
        default=None, description="Mirror every level for a device of the other polarity"
    )
    parameters: dict[str, Any] = Field(
        default={}, description="Defaults for $name; --set overrides them"
    )
    chuck_temperatures: tuple[Temperature, ...] = Field(default=(), max_length=100)
    stop_on_fail: bool | None = Field(
        default=None, description="Skip the rest of a device that has failed a limit"
    )
    steps: tuple[Step, ...] = Field(min_length=1)
    extract: tuple[Extraction, ...] = ()
    results: dict[Identifier, ResultEntry] = {}
