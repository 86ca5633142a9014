"""Through PyVISA-py to a mock of a Prologix Ethernet adapter on the loopback interface."""

import socket

import pytest
from drivers import GUMMEL, VirtualClock, Wire
from routes import Adapter

from bjtbench.instruments import BusError, Connection, Force, InstrumentError, models
from bjtbench.instruments.transport import link


@pytest.fixture
def station():
    trace = b"N 70.348E-06\r\nN 102.78E-06\r\nN 1.0605E-03\r\nC 80.044E-03\r\n"
    replies = {"ID": b"HP4145B 1.0,1.0\r\n", "DO 'I1'": trace, "DO 'I2'": trace}
    block = {"OUTPDATA;": b"#A\x00\x0a\n\n\x1b\r\n+\n\n\n\n", "POIN?;": b"201\n"}
    with Adapter({17: Wire(replies, {"ME1": [0x10, 0x41]}), 16: Wire(block)}) as adapter:
        connection = Connection(interface=adapter.name, clock=VirtualClock())
        yield adapter, connection
        connection.close()


def hp4145(connection):
    return models()["HP4145B"].make(connection.open("GPIB0::17::INSTR", "HP4145B"), {})


def test_a_sweep(station):
    adapter, connection = station
    found = hp4145(connection).sweep(GUMMEL)
    assert found.measured[2].tolist() == [70.348e-6, 102.78e-6, 1.0605e-3, 80.044e-3]
    assert b"VC2,0.0000E+00,1.0000E-07\r\n" in adapter.instruments[17].raw
    assert "++read_tmo_ms 3000" in adapter.commands
    assert adapter.idle_reads == 0
    assert connection.describe() == f"PyVISA-py through {adapter.name}"


def test_a_block_full_of_line_feeds_beside_another_instrument(station):
    _, connection = station
    driver, bus = hp4145(connection), connection.open("GPIB0::16::INSTR", "HP8753D")
    driver.connect()
    bus.write("OUTPDATA;")
    assert bus.read_bytes(4) == b"#A\x00\x0a"
    assert bus.read_bytes(10) == b"\n\n\x1b\r\n+\n\n\n\n"
    assert bus.ask("POIN?;", int) == 201


def test_a_reply_slower_than_the_adapters_patience(station, monkeypatch):
    adapter, connection = station
    monkeypatch.setattr(link, "ADAPTER_PATIENCE", 0.01)
    monkeypatch.setattr(link, "_ADAPTER_SLACK", 0.1)
    bus = connection.open("GPIB0::16::INSTR", "HP8753D")
    adapter.reads_to_miss = 2
    assert bus.ask("POIN?;", int) == 201
    with pytest.raises(BusError, match="timed out"):
        bus.ask("NOOP;", timeout=0.02)


def test_a_dropped_connection_is_reopened_to_turn_the_bias_off(station):
    adapter, connection = station
    driver = hp4145(connection)
    driver.hold([Force(3, "v", 2.0, 0.02)])
    adapter.hang_up()
    adapter.instruments[17].log.clear()
    driver.off()
    assert {"<clear>", "DV3"} <= set(adapter.instruments[17].log)


def test_an_adapter_that_refuses_gets_a_remedy():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        connection = Connection("@py", f"PRLGX-TCPIP0::127.0.0.1::{closed.getsockname()[1]}::INTFC")
        with pytest.raises(BusError, match=r"HP4145B: cannot open PRLGX.*adapter's power"):
            connection.open("GPIB0::17::INSTR", "HP4145B")


def test_an_unknown_backend_gets_a_remedy():
    with pytest.raises(InstrumentError, match=r"'@nothing' did not load.*Install a vendor VISA"):
        Connection("@nothing").describe()
