"""Lab Streaming Layer: a source that may come and go, and a stream of our own."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support.checks import Array
from ..._support.optional import require
from .stream_header import BREAK, RATE_TOLERANCE, Described, eeg_channels

if TYPE_CHECKING:
    from numpy.typing import NDArray

_POLL = 0.05  # s; liblsl's calls cannot be interrupted, so none may wait long
_HANDSHAKE = 2.0  # s allowed for each step of connecting
_STALL = 2.0  # s without a sample, after which the user is told and a successor is sought
_ROLL_CALL = 1.0  # s for a second stream of the same name to answer
_MOST_ROWS = 4096  # in one chunk


def library() -> Any:
    return require("pylsl", "a live stream")


def silence_log() -> None:
    """Keep liblsl's log off the terminal. That would override a configuration, so it yields to any."""
    places = ("lsl_api.cfg", os.path.expanduser("~/lsl_api/lsl_api.cfg"), "/etc/lsl_api/lsl_api.cfg")
    if "LSLAPICFG" not in os.environ and not any(map(os.path.exists, places)):
        with suppress(AttributeError, NotImplementedError):  # liblsl before 1.17.7
            library().set_config_content("[log]\nlevel = -3\n")


@dataclass(frozen=True)
class Connected:
    """The source has appeared, for the first time or after a restart."""

    rate: float
    channels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Chunk:
    """Unbroken samples of the EEG channels."""

    samples: Array  # (T, channels), in volts if the stream states its unit
    stamps: Array  # (T,) on this machine's LSL clock
    after_break: bool  # whether samples were lost before the first


def follow(name: str, timeout: float, report: Callable[[str], object]) -> Iterator[Connected | Chunk]:
    """All that the stream `name` sends, through stalls and restarts, until it is silent for `timeout` s."""
    lsl = library()
    inlet: _Inlet | None = None
    search, used = None, set[str]()
    heard, told = time.monotonic(), False
    while True:
        if inlet is None:
            time.sleep(_POLL)
        else:
            try:
                chunks = inlet.pull()
            except lsl.util.LostError:
                report(f"lost the stream {name!r}; waiting for it to return")
                inlet, told, search, chunks = None, True, None, []
            if chunks:
                if told:
                    report(f"the stream {name!r} has resumed")
                yield from chunks
                heard, told, search = time.monotonic(), False, None
                continue

        silence = time.monotonic() - heard
        if inlet is None or silence > _STALL:
            search = search or lsl.ContinuousResolver()
            # A source that hangs keeps its connection open, so its successor has to be looked for.
            for info in _candidates(search, name, first=not used):
                if inlet is None or info.uid() not in used:
                    with suppress(lsl.util.LostError, lsl.util.TimeoutError):
                        inlet = _Inlet(info, is_restart=bool(used))
                        used.add(info.uid())
                        yield Connected(inlet.rate, inlet.channels)
                        heard, told, search, silence = time.monotonic(), False, None, 0.0
                        break
        if silence > timeout:
            raise TimeoutError(f"gave up after {timeout:g} s: {_absence(name, inlet, search)}")
        if silence > _STALL and not told:
            report(f"{_absence(name, inlet, search)}; waiting")
            told = True


def _candidates(search: Any, name: str, first: bool) -> list[Any]:
    def named() -> list[Any]:
        return [info for info in search.results() if info.name() == name]

    if first and named():
        time.sleep(_ROLL_CALL)
        if len(found := named()) > 1:
            hosts = ", ".join(sorted({info.hostname() for info in found}))
            raise ValueError(f"{len(found)} streams are called {name!r} (on {hosts}); rename or stop one")
    return named()


def _absence(name: str, inlet: _Inlet | None, search: Any) -> str:
    if inlet is not None:
        return f"the stream {name!r} sends nothing"
    visible = sorted({f"{info.name()!r} ({info.type()})" for info in search.results()})
    return f"no stream {name!r} answers (visible: {', '.join(visible) or 'none'})"


class _Inlet:
    """One connection to one run of a source."""

    def __init__(self, info: Any, is_restart: bool) -> None:
        lsl = library()
        self.rate = float(info.nominal_srate())
        if not self.rate > 0 or info.channel_format() == lsl.cf_string:
            raise ValueError(f"the stream {info.name()!r} holds markers or text, not regularly sampled EEG")
        # liblsl's own recovery would hide a restart, and needs the source to keep its id and its shape.
        self._inlet = lsl.StreamInlet(info, recover=False)
        described = _described(self._inlet.info(_HANDSHAKE))
        layout = eeg_channels(described, info.channel_count(), f"the stream {info.name()!r}")
        self.channels, self._layout = layout.names, layout
        self._offset = self._inlet.time_correction(_HANDSHAKE)
        self._inlet.open_stream(_HANDSHAKE)
        self._is_restart, self._received, self._worst_lag = is_restart, 0, np.nan

    def pull(self) -> list[Chunk]:
        """What has arrived, as soon as there is anything, cut where the time stamps show a loss."""
        first, stamp = self._inlet.pull_sample(timeout=_POLL)
        if first is None:
            return []
        rows, times = self._inlet.pull_chunk(max_samples=_MOST_ROWS)
        samples = np.array([first, *rows], dtype=np.float64)[:, self._layout.columns] * self._layout.volts
        stamps = np.array([stamp, *times])
        broken = self._breaks(stamps)
        with suppress(library().util.TimeoutError):
            self._offset = self._inlet.time_correction(0.0)
        parts = np.split(np.arange(len(stamps)), np.flatnonzero(broken[1:]) + 1)
        return [Chunk(samples[part], stamps[part] + self._offset, bool(broken[part[0]])) for part in parts]

    def _breaks(self, stamps: Array) -> NDArray[np.bool_]:
        """Which samples follow a loss. A pause alone is none: a radio link sends, and stamps, in bursts."""
        lag = stamps - (self._received + np.arange(len(stamps))) / (self.rate * (1 + RATE_TOLERANCE))
        worst = np.fmax.accumulate(np.append(self._worst_lag, lag))
        broken = lag > worst[:-1] + BREAK
        broken[0] |= self._is_restart and not self._received
        self._received, self._worst_lag = self._received + len(stamps), worst[-1]
        return np.asarray(broken)


def _described(info: Any) -> list[Described]:
    described, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        described.append(Described(*(channel.child_value(tag).strip() for tag in Described._fields)))
        channel = channel.next_sibling("channel")
    return described


class Outlet:
    """A stream of ERD in percent."""

    def __init__(self, name: str, channels: Sequence[str], rate: float) -> None:
        lsl = library()
        # With a constant id, receivers reconnect by themselves when this program is restarted.
        info = lsl.StreamInfo(name, "ERD", len(channels), rate, lsl.cf_double64, f"recurva-{name}")
        described = info.desc().append_child("channels")
        for label in channels:
            channel = described.append_child("channel")
            for tag, value in Described(label, "ERD", "percent")._asdict().items():
                channel.append_child_value(tag, value)
        self._outlet = lsl.StreamOutlet(info)

    def push(self, values: Array, stamps: Array) -> None:
        self._outlet.push_chunk(np.ascontiguousarray(values), stamps.tolist())

    def flush(self) -> None:
        if self._outlet.have_consumers():
            time.sleep(6 * _POLL)  # liblsl drops what is unsent when an outlet goes
