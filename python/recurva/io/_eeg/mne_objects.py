"""The one adapter for MNE's `Raw` and `Epochs`, whether a user or a file reader made them."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._support.checks import Array
from .._tables.lines import warn
from .bids import Sidecars
from .events import Events, group, is_trigger
from .recording import Channel, Epoching, Source, known_position

_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above
_SUMS_OF_TRIGGERS = ("STI101", "STI 014")  # where these exist, the other trigger channels are their bits
_GDF_REJECTED_TRIAL = "1023"
_BRAIN = (("eeg",), ("csd", "ecog", "seeg", "dbs"))  # types of channel; the first that there are is used

# Of MNE's warnings, those that mean lost data. The rest concern metadata that is not used here.
_DAMAGE = {
    "outside data range": "some events lie outside the recorded samples and are left out",
    "MarkerFile": "its marker file is missing, so its events may be too",
    "Invalid tag": "it is damaged or cut short; only what could be read is used",
}


def is_mne(thing: object) -> bool:
    mne = sys.modules.get("mne")  # whoever holds one of its objects has imported it
    return mne is not None and isinstance(thing, mne.io.BaseRaw | mne.BaseEpochs)


def open_mne(
    data: Any,
    name: str,
    kind: str = "readable",
    sidecars: Sidecars | None = None,
    triggers: Iterable[tuple[Array, float]] = (),
) -> Source:
    """Leaves `data` unchanged. `triggers` are the codes and rates of channels that were read apart."""
    sidecars = sidecars or Sidecars()
    rate, types = float(data.info["sfreq"]), channel_types(data, sidecars)
    kept = [k for k, own in enumerate(types) if own != "stim"]
    if not kept or not 0 < rate < np.inf:
        raise ValueError(f"{name} holds no EEG samples")
    # MNE calls a BrainVision channel "misc" for as little as an unusual unit.
    wanted = next((group for group in _BRAIN if set(group) & set(types)), types)
    bad = {*data.info["bads"], *sidecars.bad_channels}
    channels = [
        Channel(label, types[k] in wanted, label in bad, known_position(data.info["chs"][k]["loc"][:3]))
        for k, label in enumerate(data.ch_names)
        if k in kept
    ]

    events, epoching = Events(), None
    with through_mne(name, kind):
        if hasattr(data, "n_times"):
            length, read = int(data.n_times), _continuous(data)
            _add_annotations(data, events)
            stim = [label for label, own in zip(data.ch_names, types, strict=True) if own == "stim"]
            stim = [label for label in _SUMS_OF_TRIGGERS if label in stim][:1] or stim
            for codes, own_rate in [
                *triggers,
                *((data.get_data([data.ch_names.index(s)])[0], rate) for s in stim),
            ]:
                events.add_triggers(_codes(codes), np.arange(len(codes)) / own_rate)
        else:
            data = data if data.preload else data.copy().drop_bad()
            length, read, epoching = len(data) * len(data.times), _joined(data), _add_epochs(data, events)

    if not length:
        raise ValueError(f"{name} holds no EEG samples")

    def samples(rows: slice, columns: list[int]) -> Array:
        with through_mne(name, kind):
            return np.ascontiguousarray(read(rows, [kept[k] for k in columns]), np.float64)

    # The sidecar's labels come first, and replace the file's own of the same name.
    listed, own = group(sidecars.events.labelled), group(events.labelled)
    labelled = listed | {label: onsets for label, onsets in own.items() if label not in listed}
    aliases = group(events.aliases) | group(sidecars.events.aliases)
    spans = np.vstack([events.bad, sidecars.events.bad])
    return Source(name, rate, length, channels, samples, labelled, spans, (), aliases, epoching)


def channel_types(data: Any, sidecars: Sidecars) -> list[str]:
    """Formats without types call every channel EEG, so a trigger channel is known by its name too."""
    return [
        sidecars.types.get(label) or ("stim" if own in ("eeg", "misc") and is_trigger(label) else own)
        for label, own in zip(data.ch_names, data.get_channel_types(), strict=True)
    ]


def _continuous(raw: Any) -> Callable[[slice, list[int]], Any]:
    return lambda rows, picks: raw.get_data(picks, rows.start, rows.stop).T


def _joined(epochs: Any) -> Callable[[slice, list[int]], Any]:
    def read(rows: slice, picks: list[int]) -> Any:
        size = len(epochs.times)
        first, end = rows.start // size, -(-rows.stop // size)
        joined = np.hstack(epochs.get_data(picks, item=slice(first, end))).T
        return joined[rows.start - first * size : rows.stop - first * size]

    return read


def _add_annotations(raw: Any, events: Events) -> None:
    is_gdf = any(str(file).lower().endswith(".gdf") for file in raw.filenames)
    notes = raw.annotations
    for label, onset, duration in zip(notes.description, notes.onset, notes.duration, strict=True):
        label = "bad" if is_gdf and label == _GDF_REJECTED_TRIAL else str(label)
        events.annotate(label, onset - raw.first_time, duration)


def _codes(values: Array) -> Array:
    """Whole numbers without the status bits, unless the line is analogue."""
    values = np.nan_to_num(values)
    if abs(values).max() < 0.1:  # stored as if in microvolts
        values = values * 1e6
    whole = np.round(values)
    is_digital = abs(values - whole).max() < 0.1 or np.mean(values[1:] != values[:-1]) < 0.5
    return whole % (_TRIGGER_BITS + 1) if is_digital else values


def _add_epochs(epochs: Any, events: Events) -> Epoching:
    rate, size, start = epochs.info["sfreq"], len(epochs.times), float(epochs.times[0])
    cues, codes = np.arange(len(epochs)) * size / rate - start, epochs.events[:, 2]
    for label, code in epochs.event_id.items():
        events.labelled += [(label, onset) for onset in cues[codes == code]]
    events.aliases += zip(map(str, codes), cues, strict=True)
    events.add_breaks(range(size, size * len(epochs), size), rate)
    # The events count samples at the rate from before any decimation.
    return Epoching((start, start + size / rate), epochs.events[:, 0] / getattr(epochs, "_raw_sfreq", rate))


@contextmanager
def through_mne(name: str, kind: str) -> Iterator[None]:
    """Keeps MNE off standard output, and turns whatever it raises into one message that names the file."""
    with (
        warnings.catch_warnings(record=True) as caught,
        sys.modules["mne"].utils.catch_logging(verbose="warning"),
    ):
        warnings.simplefilter("always")
        try:
            yield
        except (MemoryError, PermissionError):
            raise
        except FileNotFoundError as error:
            raise ValueError(f"{name} needs a file that is missing: {error.filename or error}") from error
        except Exception as error:
            cause = " ".join((str(error) or type(error).__name__).split())
            if isinstance(error, ImportError) or "pip install" in cause:
                raise ImportError(f"{name} needs a further package (MNE says: {cause[:240]})") from error
            raise ValueError(
                f"{name} is damaged, cut short or not {kind} (MNE says: {cause[:120]})"
            ) from error
    for sign, meaning in _DAMAGE.items():
        if any(sign in str(warning.message) for warning in caught):
            warn(f"{name}: {meaning}")
