"""A stand-in for a PyVISA resource that answers with literal bytes, for the driver tests."""

from bjtbench.instruments import Bus, Connection, DcSweep, Force, Ramp, models

GUMMEL = DcSweep(Ramp(1, "v", -0.4, -0.7, 4, 0.1), (Force(2, "v", 0.0, 1e-7),))


class VirtualClock:
    def __init__(self):
        self.time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds


class Wire:
    """`replies` and `statuses` are by command. A list gives its items in turn, then the last.

    An exception among the replies is raised by the read, and one among the statuses by the poll.
    """

    def __init__(self, replies, statuses=None, address="GPIB0::17::INSTR"):
        self.resource_name = address
        self.replies = dict(replies)
        self.statuses = dict(statuses or {})
        self.clock = VirtualClock()
        self.raw = []
        self.log = []
        self.pending = b""

    def driver(self, model, **options):
        return models()[model].make(Bus(self, model, clock=self.clock), options)

    def connected(self, model, **options):
        driver = self.driver(model, **options)
        driver.connect()
        self.log.clear()
        return driver

    @property
    def commands(self):
        """What was sent, with compound lines taken apart."""
        return [command for line in self.log for command in line.split(";") if command]

    def write_raw(self, data):
        self.raw.append(data)
        self.log.append(data.decode().strip())
        reply = self._next(self.replies, b"")
        self.pending = reply if isinstance(reply, BaseException) else self.pending + reply

    def read_raw(self):
        return self.read_bytes(None)

    def read_bytes(self, count):
        if isinstance(self.pending, BaseException):
            error, self.pending = self.pending, b""
            raise error
        count = self.pending.find(b"\n") + 1 if count is None else count
        if not 0 < count <= len(self.pending):
            raise TimeoutError
        data, self.pending = self.pending[:count], self.pending[count:]
        return data

    def talk(self):
        """Return all that waits, as an adapter takes it, and that EOI came with it."""
        reply, self.pending = self.pending, b""
        return reply, True

    def read_stb(self):
        status = self._next(self.statuses, 0)
        if isinstance(status, BaseException):
            raise status
        return status

    def clear(self):
        self.log.append("<clear>")
        self.pending = b""

    def close(self):
        pass

    def _next(self, table, default):
        entry = table.get(self.log[-1] if self.log else "", default)
        if isinstance(entry, list):
            return entry.pop(0) if len(entry) > 1 else entry[0]
        return entry


def driver_on(bench, model, address):
    """Return a model's driver for an address on a simulated bench."""
    connection = Connection(manager=bench.resource_manager, clock=bench.clock)
    return models()[model].make(connection.open(address, model), {})


def in_order(wanted, sent):
    """Whether `wanted` are among `sent` in this order."""
    remaining = iter(sent)
    return all(command in remaining for command in wanted)
