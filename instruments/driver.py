"""What the measuring instruments' drivers share: staying in step, and ending with outputs off."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from .errors import BusError, InstrumentError
from .transport.bus import Bus

_OFF_ATTEMPTS = 2  # so that one more glitch on the bus does not leave an output on


class Driver(ABC):
    """A subclass says how to get in step with its instrument, and how to switch it off."""

    def __init__(self, bus: Bus, model: str) -> None:
        self._bus = bus
        self._model = model
        self._identity = ""
        self._in_step = False  # no reply is pending, and what we remember of the set-up is true
        self._confirmed_off = False
        self._sent: dict[str, str] = {}

    @abstractmethod
    def _synchronise(self) -> None:
        """Bring the instrument from any state to a known one, and set `_identity`."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Turn the outputs off from a known state, and confirm it."""

    def connect(self) -> str:
        """Check and return the identity, and get ready. Turns nothing on."""
        if not self._in_step:
            self.recover()
        fields = [field.strip().removeprefix("HP") for field in self._identity.split(",")]
        found = fields[1] if len(fields) > 2 else fields[0].partition(" ")[0]
        if f"HP{found}" != self._model:
            raise InstrumentError(
                f"the station says {self._model}, but {self._bus.address} answers "
                f"{self._identity!r}. Correct the model or the address.",
                instrument=self._bus.name,
            )
        return self._identity

    def recover(self) -> None:
        """Drop late replies and forget cached settings. An analyzer's held bias is lost."""
        self._in_step = self._confirmed_off = False
        self._sent.clear()
        self._synchronise()
        self._in_step = True

    def off(self) -> None:
        """Turn every output off from any state, even before `connect`; raise if unconfirmed."""
        if self._confirmed_off:
            return
        try:
            self._try_off()
        except InstrumentError:
            self._force_off()
        except BaseException as error:
            self._clean_up_after(error)
            raise

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Surround work that may turn an output on. However it fails, the outputs end off."""
        try:
            if not self._in_step:
                self.connect()
            self._confirmed_off = False
            yield
        except BaseException as error:
            self._clean_up_after(error)
            raise

    def _try_off(self) -> None:
        if not self._in_step:
            self.recover()
        self._in_step = False  # in case this is cut short
        self._switch_off()
        self._in_step = self._confirmed_off = True

    def _force_off(self) -> None:
        for attempts_left in reversed(range(_OFF_ATTEMPTS)):
            self._in_step = self._confirmed_off = False
            try:
                return self._try_off()
            except InstrumentError as error:
                if not (attempts_left and isinstance(error, BusError)):
                    raise InstrumentError(
                        f"could not confirm that the outputs are off: {error.cause}",
                        instrument=self._bus.name,
                        command=error.command,
                    ) from error

    def _clean_up_after(self, error: BaseException) -> None:
        try:
            self._force_off()
        except InstrumentError as failure:
            error.add_note(str(failure))  # the next `off` tries again, and raises

    def _require(self, family: str, identity: str) -> None:
        """Keep `identity`, or stop before commands go to an instrument of another kind."""
        if family not in identity:
            # It may be no more than a garbled reply, so another try is worth while.
            raise self._bus.error(
                f"{identity!r:.80} is not the identity of an {self._model}. Check the address.",
                BusError,
            )
        self._identity = identity

    def _changed(self, settings: Mapping[str, str]) -> list[str]:
        """Return the commands, by setting, that the instrument does not have yet."""
        commands = [text for key, text in settings.items() if self._sent.get(key) != text]
        self._sent.update(settings)
        return commands


def scpi_error(reply: str) -> str:
    """Return an error queue's ``number,"text"`` as a phrase, which is empty for no error."""
    code, text = reply.split(",", 1)
    return f"error {int(code)}, {text.strip()}" if int(code) else ""


def read_errors(bus: Bus, query: str) -> str:
    """Empty an error queue and return what it held."""
    errors = []
    # No queue here is deeper; the bound keeps a confused instrument from holding us for ever.
    while len(errors) < 32 and (error := bus.ask(query, scpi_error)):
        errors.append(error)
    return "; ".join(dict.fromkeys(errors))
