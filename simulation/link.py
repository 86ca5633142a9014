"""Virtual time, and the message exchange that every emulated instrument shares."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import ClassVar

_KEPT_REFUSALS = 100


class CommandError(Exception):
    """A command that the instrument refuses, with the number that it reports."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class VirtualClock:
    """Time that passes only when somebody waits. Work ends at its own moment on the way."""

    def __init__(self) -> None:
        self.links: list[Link] = []
        self.instrument_time = 0.0  # spent in sweeps and readings
        self._now = 0.0

    def now(self) -> float:
        """Return the seconds since the bench was switched on."""
        return self._now

    def sleep(self, seconds: float) -> None:
        """Let `seconds` pass at once."""
        self.run_until(self._now + max(seconds, 0.0))

    def run_until(self, moment: float) -> None:
        """Finish, in order, all work that is due by `moment`."""
        while self.links and (link := min(self.links, key=lambda link: link.due)).due <= moment:
            self._now = link.due
            link.finish()
        self._now = moment


class Link:
    """An instrument's input queue, its output queue and the one job that keeps it busy."""

    emulator: "Emulator"

    def __init__(self, clock: VirtualClock, *, socket: bool = False) -> None:
        self.clock = clock
        self.socket = socket
        self.replies: deque[bytes] = deque()
        self.refusals: deque[str] = deque(maxlen=_KEPT_REFUSALS)
        self.due = math.inf
        self._started = 0.0
        self._measuring = False
        self._then: Callable[[], None] | None = None
        self._partial = ""
        self._messages: deque[str] = deque()
        self._commands: deque[str] = deque()
        clock.links.append(self)

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self.due != math.inf

    @property
    def progress(self) -> float:
        """The finished fraction of the running job."""
        return (self.clock.now() - self._started) / (self.due - self._started)

    def start(self, seconds: float, then: Callable[[], None], *, measuring: bool = True) -> None:
        """Be busy for `seconds`, and `then` finish."""
        self._started = self.clock.now()
        self.due = self._started + seconds
        self._then, self._measuring = then, measuring

    def cancel(self) -> None:
        """Drop the job, if there is one."""
        if self.busy and self._measuring:
            self.clock.instrument_time += self.clock.now() - self._started
        self.due, self._then = math.inf, None

    def finish(self) -> None:
        """End the job, and run the commands that waited for it."""
        then = self._then
        self.cancel()
        if then:
            then()
        self._run()

    def write(self, data: bytes) -> None:
        """Take bytes from the bus. A message ends at LF or, where it counts, with the write."""
        *messages, self._partial = (self._partial + data.decode("latin-1")).split("\n")
        if self._partial and not self.socket and self.emulator.is_complete(self._partial):
            messages.append(self._partial)
            self._partial = ""
        self._messages.extend(messages)
        self._run()

    def hand_over(self, emulator: "Emulator") -> None:
        """Let a language take over. The rest of the message that asked for it is lost."""
        self.cancel()
        self._commands.clear()
        self.emulator = emulator

    def clear(self) -> None:
        """Do a GPIB device clear."""
        self._partial = ""
        self._messages.clear()
        self._commands.clear()
        self.replies.clear()
        self.emulator.clear()

    def _run(self) -> None:
        while self._commands or self._messages:
            if not self._commands:
                self._commands.extend(self.emulator.split(self._messages.popleft()))
            elif self.busy and self.emulator.waits(self._commands[0]):
                return
            else:
                command = self._commands.popleft()
                try:
                    self.emulator.execute(command)
                except CommandError as error:
                    self.refusals.append(f"{command!r:.80}: {error}")
                    self.emulator.report(error)


class Emulator(ABC):
    """One command language. Making one puts it in charge of `link`."""

    terminator: ClassVar[bytes] = b"\n"

    def __init__(self, link: Link) -> None:
        self.link = link
        link.hand_over(self)

    def reply(self, text: str) -> None:
        """Queue a line for the controller to read."""
        self.link.replies.append(text.encode("latin-1") + self.terminator)

    def is_complete(self, text: str) -> bool:
        """Return whether `text`, which came with EOI but no LF, is a whole message."""
        return True

    def split(self, message: str) -> list[str]:
        """Return the commands in a message."""
        return [command for part in message.split(";") if (command := part.strip())]

    def waits(self, command: str) -> bool:
        """Return whether `command` has to wait for the running job."""
        return True

    @abstractmethod
    def execute(self, command: str) -> None:
        """Carry out one command, or raise `CommandError`."""

    @abstractmethod
    def report(self, error: CommandError) -> None:
        """Make a refusal known as the instrument does."""

    def poll(self) -> int:
        """Return the status byte."""
        return 0x10 if self.link.replies else 0

    def clear(self) -> None:  # noqa: B027
        """React to a device clear, beyond emptying the queues."""

    def nothing_to_say(self) -> None:  # noqa: B027
        """React to a read that found no reply and none on its way."""
