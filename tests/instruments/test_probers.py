"""The prober drivers against literal bytes."""

import socket
import threading

import pytest
from drivers import Wire, in_order

from bjtbench.instruments import BusError, Connection, InstrumentError, ManualProber, models

SOCKET = "TCPIP0::127.0.0.1::1412::SOCKET"
DIALECTS = {
    "velox": {
        "*IDN?": b"FormFactor,Velox,0,3.4\n",
        "ReadChuckStatus": b"0: 1 16 0 0 0 1 S 0 0 0 0\n",
        "MoveChuckSeparation": b"0:\n",
        "StepNextDie -2 3 1": b"0: -2 3 1 2\n",
        "MoveChuckContact": b"0\n",
    },
    "nucleus": {
        ":mov:cont? 2": [b"TRUE\n", b"FALSE\n", b"TRUE\n"],
        ":SYST:OPER:MODE REMOTE": b"COMPLETE\n",
        "*idn?": b"Cascade Microtech, S300, 1234, 4.1\n",
        ":mov:sep 2": b"COMPLETE\n",
        ":mov:prob:abs:loc -2 3 1": b"COMPLETE\n",
        ":mov:prob:abs:die?": b"-2 3\n",
        ":mov:prob:abs:subs?": b"1\n",
        ":mov:cont 2": b"COMPLETE\n",
    },
    "sentio": {
        "*IDN?": b"MPI,SENTIO,0,25.2\n",
        "status:get_version": b"0,0,SENTIO Version: 25.2.0\n",
        "move_chuck_separation": b"0,0,9700.0\n",
        "set_stepping_contact_mode StepToSeparation": b"0,0,ok\n",
        "map:step_die -2, 3, 1": b"2048,0,-2,3,1\n",
        "move_chuck_contact": b"0,0,10000.0\n",
    },
}


def wire(model, replies=()):
    fresh = {k: list(v) if isinstance(v, list) else v for k, v in DIALECTS[model].items()}
    return Wire(fresh | dict(replies))


def visit(prober):
    prober.separate()
    prober.move_to(-2, 3, 1)
    prober.contact()


@pytest.mark.parametrize("model", DIALECTS)
def test_a_visit_and_no_move_in_contact(model):
    bus = wire(model)
    prober = bus.driver(model)
    with pytest.raises(InstrumentError, match="not known to be off the wafer"):
        prober.move_to(0, 0, 0)
    visit(prober)
    assert in_order(DIALECTS[model], bus.log)
    bus.log.clear()
    for refused in (lambda: prober.move_to(0, 0, 0), lambda: prober.set_temperature(350)):
        with pytest.raises(InstrumentError, match="not known to be off the wafer"):
            refused()
    prober.off()
    assert not bus.log


@pytest.mark.parametrize(
    ("model", "command", "reply", "text"),
    [
        ("velox", "StepNextDie -2 3 1", b"703: End of wafer\n", "error 703, End of wafer"),
        ("velox", "StepNextDie -2 3 1", b"0: 2 3 1 2\n", r"it is at \(2, 3, 1\)"),
        ("nucleus", ":mov:sep 2", b"@Stage not ready\n", "Stage not ready"),
        ("nucleus", ":mov:cont? 2", b"TRUE\n", "did not leave contact"),
        ("nucleus", ":mov:prob:abs:subs?", b"0\n", r"it is at \(-2, 3, 0\)"),
        ("sentio", "move_chuck_separation", b"23,0,no\n", "contact height is not set"),
        ("sentio", "map:step_die -2, 3, 1", b"1035,0,x\n", "error 11, end of route"),
    ],
)
def test_failures_are_named(model, command, reply, text):
    with pytest.raises(InstrumentError, match=text):
        visit(wire(model, {command: reply}).driver(model))


def test_a_late_reply_to_a_move_does_not_confirm_the_separation():
    late = b"0: -2 3 1 2\n" + DIALECTS["velox"]["*IDN?"]
    bus = wire("velox", {"StepNextDie -2 3 1": b""})
    prober = bus.connected("velox")
    with pytest.raises(BusError, match="timed out"):
        visit(prober)
    bus.replies |= {"*IDN?": late, "MoveChuckSeparation": b"9: stuck\n"}
    with pytest.raises(InstrumentError, match="stuck"):
        prober.separate()


@pytest.mark.parametrize(
    ("reply", "identity"),
    [(b"S300, 4.1\n", "Cascade Nucleus: S300, 4.1"), (b"@unknown\n", None), (b"", None)],
)
def test_a_nucleus_is_asked_what_it_is_and_need_not_know(reply, identity):
    prober = wire("nucleus", {"*idn?": reply}).driver("nucleus")
    assert prober.connect() == (identity or "Cascade Nucleus")
    visit(prober)


def test_velox_may_write_a_degree_sign():
    replies = {"SetHeaterTemp 85.00 C": b"0: 85 C\n", "GetHeaterTemp C": "0: 85.0°C\n".encode()}
    prober = wire("velox", replies).driver("velox")
    prober.separate()
    assert prober.set_temperature(358.15) == pytest.approx(358.15)


def test_a_second_move_separates_again():
    bus = wire("velox")
    prober = bus.connected("velox")
    prober.separate()
    prober.move_to(-2, 3, 1)
    prober.move_to(-2, 3, 1)
    assert bus.log == ["MoveChuckSeparation", "StepNextDie -2 3 1"] * 2


def test_velox_on_tcp_registers_and_matches_ids():
    replies = {
        "FCN=1:RegisterProberApp:bjtbench bjtbench 0": b"Rsp=1:0:\n",
        "Cmd=2:ReadChuckStatus:": b"Rsp=2:0:1 16 0 0 0 1 S 0 0 0 0\n",
        "Cmd=3:MoveChuckSeparation:": b"Rsp=3:0\n",
        "Cmd=4:StepNextDie:-2 3 1": b"Rsp=77:0:0 0 0 2\nRsp=4:0:-2 3 1 2\n",
        "Cmd=5:MoveChuckContact:": b"Rsp=5:810:height: not set\n",
    }
    with pytest.raises(InstrumentError, match="error 810, height: not set"):
        visit(Wire(replies, address=SOCKET).driver("velox"))


def test_a_real_socket_is_opened_anew_after_the_prober_hangs_up():
    def serve():
        for answered in (2, 3):  # the first connection is dropped at the separation
            with server.accept()[0] as client, client.makefile("rb") as lines:
                while answered and (line := lines.readline()):
                    reply = DIALECTS["sentio"].get(line.decode().strip(), b"")
                    client.sendall(reply)
                    answered -= bool(reply)
            dropped.release()

    dropped = threading.Semaphore(0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        connection = Connection("@py")
        bus = connection.open(f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET", "sentio")
        prober = models()["sentio"].make(bus, {})
        assert "SENTIO" in prober.connect()
        assert dropped.acquire(timeout=10)
        with pytest.raises(BusError, match="closed the connection"):
            prober.separate()
        prober.separate()
        connection.close()


def test_the_temperature_must_stay_put_for_the_soak():
    readings = [b"0,0,%g\n" % t for t in (25, 60, 85, 87, 85.4, 85.1)]
    replies = {"status:set_chuck_temp 85.00, False": b"0,0,ok\n", "status:get_chuck_temp": readings}
    bus = wire("sentio", replies)
    prober = bus.driver("sentio", soak=20)
    prober.separate()
    assert prober.set_temperature(358.15) == pytest.approx(358.25)
    assert bus.clock.now() >= 15 + 20


def test_a_chuck_that_never_gets_there_is_given_up():
    replies = {"SetHeaterTemp 85.00 C": b"0: 85 C\n", "GetHeaterTemp C": b"0: 25.0 C Idle\n"}
    prober = wire("velox", replies).driver("velox")
    prober.separate()
    with pytest.raises(InstrumentError, match="at 25 degC after two hours"):
        prober.set_temperature(358.15)


def test_the_manual_prober_prompts_and_keeps_the_same_rule():
    prompts = []
    prober = ManualProber(prompts.append)
    visit(prober)
    assert [text.split()[0] for text in prompts] == ["Lift", "Move", "Land"]
    assert "(-2, 3), sub-site 1" in prompts[1]
    with pytest.raises(InstrumentError, match="not known to be off the wafer"):
        prober.move_to(0, 0, 0)
