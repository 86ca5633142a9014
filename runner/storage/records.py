"""What ``run.json`` and ``results.json`` hold. `method_results` declares ``extraction.json``."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from ...measurements.errors import DataError

FORMAT = 1
LABELS = ("lot", "wafer", "operator")  # what ``--set`` may say of any run, for its report

Limits = Mapping[str, Mapping[str, float]]  # by result: "min", "max" or both
Verdict = Literal["pass", "fail", "refused", "bad contact"]


class Stored(BaseModel):
    """A JSON object. It is written with the keys that it was given, unknown ones included.

    So a file that is read and written again loses nothing that a later version added.
    """

    model_config = ConfigDict(extra="allow", populate_by_name=True, defer_build=True)

    @classmethod
    def from_json(cls, content: object, source: object) -> Self:
        """Check a file's content, or raise `DataError` with the key that is wrong."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            if first["type"] == "missing":
                raise DataError(f"{source}: '{key}' is missing") from None
            raise DataError(f"{source}: '{key}' is damaged: {first['msg']}") from None

    def to_json(self) -> dict[str, Any]:
        """Return the content as a file has it."""
        return self.model_dump(by_alias=True, exclude_unset=True)

    def replace(self, **changes: object) -> Self:
        """Return a copy with other values."""
        return self.model_copy(update=changes)


# The stored sequence, station and map are read here only as far as a folder's readers need them.
# The full schemas would refuse a folder whose plug-in is not loaded.


class StoredStep(Stored):
    """A step of the sequence as it was run."""

    name: str | None = None
    probes: str = "device"

    @property
    def integration(self) -> str:
        """How long the analyzer integrated each reading."""
        return self._bias().get("integration", "medium")

    @property
    def swept(self) -> str | None:
        """The column of its inner sweep, and not of a level that follows it or is searched."""
        for terminal, source in self._bias().items():
            for key, letter in (("voltage", "v"), ("current", "i")):
                level = source.get(key) if isinstance(source, dict) else None
                if not isinstance(level, dict) or level.get("outer") or "search" in level:
                    continue
                if len(level.get("values") or ()) > 1 or level.get("from") != level.get("to"):
                    return letter + terminal[0]
        return None

    def _bias(self) -> dict[str, Any]:
        content = self.to_json()
        return content.get("dc") or content.get("s_parameters", {}).get("bias") or {}


class StoredExtraction(Stored):
    """An ``extract`` entry, with its settings and limits in SI units."""

    method: str
    steps: list[str] | None = None  # None stands for all of them
    roles: dict[str, str] = {}
    settings: dict[str, Any] = {}
    limits: dict[str, dict[str, float]] = {}
    prefix: str | None = Field(default=None, validation_alias="as", serialization_alias="as")


class Limited(Stored):
    """Something that may have pass limits."""

    min: float | None = None
    max: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        """The pass limits that it has, as ``min`` and ``max``."""
        both = {"min": self.min, "max": self.max}
        return {key: limit for key, limit in both.items() if limit is not None}


class StoredResult(Limited):
    """An entry of ``results``, with its levels and limits in SI units."""

    value: str
    step: str | None = None
    at: dict[str, float] = {}
    unit: str = ""
    written_for: str | None = None


class StoredSequence(Stored):
    """The sequence with its parameters filled in, its includes expanded and its levels mirrored."""

    name: str = ""
    description: str = ""
    chuck_temperatures: list[float] = []
    steps: list[StoredStep] = []
    extract: list[StoredExtraction] = []
    results: dict[str, StoredResult] = {}


class StoredStation(Stored):
    """The station file."""

    name: str | None = None


class StoredWaferMap(Stored):
    """The wafer map."""

    dies: list[list[int]] = []


class StoredDevice(Stored):
    """What a sub-site with values of its own is measured with."""

    sequence: StoredSequence
    polarity: str


class RunRequest(Stored):
    """The files and ``--set`` values that a run was started with. Shipped files go by name."""

    sequence: str | None = None
    station: str | None = None
    sim: str | None = None
    wafer: str | None = None
    settings: dict[str, JsonValue] = {}


class SitePlace(Stored):
    """Where a site is, and what the map says of its device."""

    name: str = ""
    wafer: str | None = None
    x: int | None = None
    y: int | None = None
    subsite: str | None = None
    chuck: float | None = None  # kelvin
    pins: dict[str, int] | None = None
    width: float | None = None  # of one emitter stripe, in metres
    length: float | None = None
    count: int | None = None  # of the stripes; None is one


class RunRecord(Stored):
    """``run.json``. A site that is still being measured has none, and reads as the defaults."""

    format: int = FORMAT
    bjtbench: str = ""  # the version that wrote it
    kind: Literal["run", "site", "extraction"] | None = None
    state: Literal["running", "stopped", "complete"] = "complete"
    started: str | None = None
    finished: str | None = None
    error: str | None = None
    warnings: list[str] = []
    simulated: bool = False
    instruments: dict[str, str] | None = None  # identities, by kind
    temperature: float | None = None

    # A measured run, and each of its sites
    files: dict[str, str] = {}  # by step
    sequence: StoredSequence = Field(default_factory=StoredSequence)
    station: StoredStation = Field(default_factory=StoredStation)
    polarity: str | None = None
    checksums: dict[str, str] = {}  # CRC-32, by the data's path in this folder

    # A run
    wafer: StoredWaferMap | None = None
    digest: str | None = None  # of the sequence, station, map, polarity and temperature
    config: dict[str, Any] | None = None  # a dry run's simulation config
    request: RunRequest = Field(default_factory=RunRequest)
    retried_bad_in: list[int] = []  # the numbers of the transcripts that --retry-bad began
    set_aside: dict[str, list[str]] = {}  # the data moved away, by the transcript that follows
    resumed_at: dict[str, list[str]] = {}  # likewise, the first files that were still missing
    suspect: list[str] = []  # the data measured since a probe that then broke last worked
    diagnoses_from: int | None = None  # the first transcript with junction tests in it
    written_for: str | None = None
    devices: dict[str, StoredDevice] = {}  # by sub-site
    replay_of: str | None = None

    # A site
    site: SitePlace | None = None
    bad_contact: str | None = None

    # An extraction, and each of its sites
    method: str = ""
    inputs: list[str] | None = None
    columns: dict[str, str] | None = None
    sheets: list[str] = []

    @property
    def labels(self) -> dict[str, str]:
        """Those of `LABELS` that the run was given."""
        settings = self.request.settings
        return {name: str(settings[name]) for name in LABELS if name in settings}


class StoredParameter(Limited):
    """A parameter in SI units. `passed` is None unless it has limits."""

    value: float | None  # None if it is not finite
    sigma: float | None
    unit: str
    bound: Literal["lower", "upper"] | None = None
    method: str = ""
    passed: bool | None = Field(default=None, validation_alias="pass", serialization_alias="pass")


class Statistic(Stored):
    """One parameter over the sites of one kind of device at one temperature."""

    parameter: str
    subsite: str | None
    chuck: float | None
    unit: str
    count: int
    mean: float
    std: float | None
    median: float
    min: float
    max: float


class Results(Stored):
    """``results.json``. On a wafer, a parameter's value and sigma are its mean and spread."""

    format: int = FORMAT
    parameters: dict[str, StoredParameter]
    warnings: list[str] = []
    errors: list[str] = []
    passed: bool = Field(default=False, validation_alias="pass", serialization_alias="pass")
    simulated: bool = False
    sites: dict[Verdict, int] | None = None
    statistics: list[Statistic] = []
