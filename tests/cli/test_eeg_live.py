"""`recurva eeg --lsl`, against sources that the tests run on loopback."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
import uuid
from contextlib import ExitStack, suppress

import numpy as np
import pytest

import recurva as rv

PATIENCE = 60  # s; only a failing test waits this long
PORTS = 12

# LSL finds streams by multicast unless it is told otherwise, and reads this once, on first use.
LOOPBACK = """
[ports]
IPv6 = disable
MulticastPort = {port}
BasePort = {base}
PortRange = {count}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -3
"""


def free_ports():
    """The first of PORTS unused ones in a row, so that discovery queries reach no other program."""
    for first in np.random.default_rng().integers(20_000, 30_000, 100).tolist():
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + PORTS):
                held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            return first
    pytest.fail("no free ports")


@pytest.fixture(scope="module")
def lsl(tmp_path_factory):
    config, port = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg", free_ports()
    config.write_text(LOOPBACK.format(port=port, base=port + 1, count=PORTS - 1, session=uuid.uuid4().hex))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(config))
        yield pytest.importorskip("pylsl")


@pytest.fixture
def start(lsl):
    """Starts the command on the stream "amp"."""
    with ExitStack() as cleanup:

        def start(*flags, stdout=subprocess.PIPE):
            command = [sys.executable, "-m", "recurva", "eeg", "--lsl", "amp", *flags]
            process = subprocess.Popen(
                command,
                stdout=stdout,
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=lambda: signal.signal(
                    signal.SIGINT, signal.SIG_DFL
                ),  # a background job ignores it
            )
            watchdog = threading.Timer(PATIENCE, process.kill)
            watchdog.start()
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            cleanup.callback(watchdog.cancel)
            return process

        yield start


def source(lsl, labels=("C3", "Cz", "C4"), rate=100, name="amp"):
    info = lsl.StreamInfo(name, "EEG", len(labels), rate, "double64", "")
    info.set_channel_labels(list(labels))
    return lsl.StreamOutlet(info)


def send(outlet, samples, first_stamp, rate=100, burst=1):
    assert outlet.wait_for_consumers(PATIENCE)
    stamps = first_stamp + np.arange(len(samples)) // burst * burst / rate
    for first in range(0, len(samples), 37):
        outlet.push_chunk(samples[first : first + 37].copy(), stamps[first : first + 37].tolist())
    return stamps


def subscribe(lsl):
    (info,) = lsl.resolve_byprop("name", "amp-ERD", timeout=PATIENCE)
    inlet = lsl.StreamInlet(info, recover=False)
    inlet.open_stream(PATIENCE)
    return inlet


def receive(inlet, count):
    values, stamps = inlet.pull_chunk(PATIENCE, count)
    assert len(stamps) == count
    return np.array(values), np.array(stamps)


def hear(process, words):
    assert any(words in line for line in process.stderr), f"the command ended without saying {words!r}"


def test_a_replayed_recording_gives_the_offline_numbers_across_a_stall(data, lsl, start):
    pytest.importorskip("mne")
    recording = rv.io.read_eeg(data / "eeg/eegmmidb/S007R04.edf")
    expected = rv.eeg.ongoing_erd(recording, reference="laplacian").percent
    assert np.isfinite(expected).mean() > 0.95

    amp = source(lsl, recording.channels, 160)
    process = start("--reference", "laplacian", "--json")
    inlet = subscribe(lsl)
    assert inlet.info(PATIENCE).get_channel_labels() == ["C3", "Cz", "C4"]
    early = send(amp, recording.signal[:8000], 1000, 160, burst=160)
    hear(process, "sends nothing; waiting")
    late = send(amp, recording.signal[8000:], 1050, 160)
    hear(process, "resumed")
    published, stamps = receive(inlet, len(expected))
    np.testing.assert_allclose(published, expected, atol=1e-9)
    np.testing.assert_allclose(stamps, [*early, *late], atol=0.1)  # the estimated offset between clocks

    printed = [json.loads(process.stdout.readline())["erd_percent"]["C3"] for _ in expected[::80]]
    np.testing.assert_allclose(np.array(printed, float), expected[::80, 0], atol=1e-9)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130 and process.stderr.read().endswith("interrupted\n")


@pytest.mark.parametrize("old_source", ["exits", "hangs", "skips"])
def test_after_a_break_the_same_outlet_goes_on_with_the_same_baseline(lsl, start, old_source):
    recording = rv.eeg.simulate(4, rate=100)
    x, expected = recording.signal, rv.eeg.ongoing_erd(recording, baseline=(5, 25)).percent
    amp = source(lsl)
    process = start("--baseline", "5", "25")
    inlet = subscribe(lsl)
    send(amp, x[:4000], 1000)
    receive(inlet, 4000)

    if old_source == "exits":
        del amp
        hear(process, "lost the stream")
    spoilt = x[4000:] + 0.05  # a new electrode offset
    spoilt[10] = np.inf
    if old_source == "skips":
        send(amp, spoilt, 1045)
    else:
        successor = source(lsl, ["C4", "Cz", "C3"])
        send(successor, spoilt[:, ::-1], 5)
    published, _ = receive(inlet, len(spoilt))
    assert np.isnan(published[:200]).all()
    np.testing.assert_allclose(100 + published[300:], 100 + expected[4300:], rtol=0.1)


def test_a_terminal_gets_bars_and_duration_ends_the_run(lsl, start):
    screen, terminal = pty.openpty()
    amp = source(lsl)
    process = start("--duration", "8", stdout=terminal)
    os.close(terminal)
    send(amp, rv.eeg.simulate(1, rate=100).signal[:800], 1000)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as file:  # Linux ends a terminal with an error
        while part := file.read(4096):
            shown += part
    assert process.wait() == 0
    assert "█" in shown.decode() and b"7.9 s" in shown and b"8.0 s" not in shown


@pytest.mark.parametrize(
    ("streams", "options", "error", "message"),
    [
        (
            [{"name": "other"}],
            {"timeout": 3},
            TimeoutError,
            r"no stream 'amp' answers \(visible: 'other' \(EEG",
        ),
        ([{}], {"channels": "Pz"}, ValueError, "no channel 'Pz'. Channels: C3, Cz, C4"),
        ([{"rate": 0}], {}, ValueError, "not regularly sampled"),
        ([{}, {}], {}, ValueError, "2 streams are called 'amp'"),
        ([], {"publish": "amp"}, ValueError, "distinct names"),
    ],
)
def test_a_wrong_stream_is_explained(lsl, streams, options, error, message):
    outlets = [source(lsl, **stream) for stream in streams]
    try:
        with pytest.raises(error, match=message):
            next(rv.eeg.live_erd("amp", **{"timeout": 10, **options}))
    finally:
        outlets.clear()
