"""Files that MNE reads, with what its readers leave to the caller: damage, units and mixed rates."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.optional import require
from .._tables.units import unit_factor
from .bids import read_sidecars
from .integrity import Signal, check_integrity, edf_signals
from .mne_objects import channel_types, open_mne, through_mne
from .recording import Source

_KINDS = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".gdf": "GDF",
    ".vhdr": "BrainVision",
    ".fif": "FIF",
    ".set": "EEGLAB",
}
_EDF_FAMILY = ("EDF", "BDF", "GDF")
_NOT_RECORDINGS = (".mat", ".vmrk")  # MNE lists these, but cannot read one alone


def open_with_mne(path: Path, header: bytes) -> Source:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    kind = _KINDS.get(suffix) or f"a {suffix} recording"
    mne = require("mne", f"reading {_KINDS.get(suffix, path)}")
    if kind in (*_EDF_FAMILY, "BrainVision"):
        check_integrity(path, kind, header)
    if kind not in _KINDS.values() and not _is_supported(mne, path, suffix):
        raise ValueError(
            f"{path} is not in a known EEG format; expected {', '.join(_KINDS)}, .xdf, .dat (BCI2000), "
            "a text table, or another that mne.io.read_raw reads"
        )
    with through_mne(str(path), kind):
        data = _read(mne, path, kind)
    sidecars = read_sidecars(path, data.ch_names)
    signals = edf_signals(path, kind) if kind in _EDF_FAMILY else []

    triggers = []
    if len(signals) == len(data.ch_names):
        # Where a trigger channel has a rate of its own, MNE loses its pulses or stretches the EEG.
        types = zip(signals, data.ch_names, channel_types(data, sidecars), strict=True)
        apart = [name for signal, name, own in types if own == "stim" and signal.label == name]
        if 0 < len(apart) < len(signals):
            with through_mne(str(path), kind):
                triggers = [_trigger(mne, path, kind, label) for label in apart]
                data = _read(mne, path, kind, exclude=apart)
            signals = [signal for signal in signals if signal.label not in apart]

    source = open_mne(data, str(path), kind, sidecars, triggers)
    files = [path, *map(Path, filter(None, getattr(data, "filenames", ())))]
    source = replace(source, files=tuple(files), sidecars=tuple(sidecars.files))
    if len(signals) == len(data.ch_names):
        places = [data.ch_names.index(channel.name) for channel in source.channels]
        return _as_stated(source, [signals[k] for k in places], _applied_units(data)[places])
    source.samples(slice(source.length - 1, source.length), [0])  # a file cut short fails here, not later
    return source


def _is_supported(mne: Any, path: Path, suffix: str) -> bool:
    """MNE goes by the suffix, before it looks for the file."""
    try:
        mne.io.read_raw(path / "absent" / path.name, verbose="critical")
    except Exception as error:
        return suffix not in _NOT_RECORDINGS and "Unsupported file type" not in str(error)
    return True


def _read(mne: Any, path: Path, kind: str, **options: Any) -> Any:
    read = partial(mne.io.read_raw, path, **options)
    try:
        return read()
    except Exception as error:
        if kind in _EDF_FAMILY and isinstance(error.__cause__, UnicodeDecodeError):
            return read(encoding="latin1")  # older recorders ignore EDF+'s rule of UTF-8
        if isinstance(error, NotImplementedError) and "preload" in str(error):
            return read(preload=True)
        if kind == "EEGLAB" and "epochs" in str(error):
            return mne.read_epochs_eeglab(path)
        if kind == "FIF" and "No raw data" in str(error):
            return mne.read_epochs(path, preload=False)
        raise


def _trigger(mne: Any, path: Path, kind: str, label: str) -> tuple[Array, float]:
    """A channel's values in the file's own unit, or a BDF's bits, and its rate."""
    raw = _read(mne, path, kind, include=[label], stim_channel=[label] if kind == "BDF" else False)
    return raw.get_data()[0] / np.nan_to_num(_applied_units(raw)[0], nan=1), raw.info["sfreq"]


def _applied_units(raw: Any) -> Array:
    """Volts per stored unit as MNE took it, which is 1 for a spelling that it does not know; else NaN."""
    applied = np.asarray(raw._raw_extras[0].get("units", ()), np.float64)
    return applied if applied.shape == (len(raw.ch_names),) else np.full(len(raw.ch_names), np.nan)


def _as_stated(source: Source, signals: list[Signal], applied: Array) -> Source:
    """In the units that the header states, and free of the edges that resampling a block would leave."""
    stated = np.array([unit_factor(signal.unit, "V") or np.nan for signal in signals])
    factors, fastest = np.nan_to_num(stated / applied, nan=1), max(signal.samples for signal in signals)

    @lru_cache(maxsize=1)
    def resampled(columns: tuple[int, ...]) -> Array:
        return source.samples(slice(0, source.length), list(columns))

    def samples(rows: slice, columns: list[int]) -> Array:
        is_slow = any(signals[k].samples < fastest for k in columns)
        values = resampled(tuple(columns))[rows].copy() if is_slow else source.samples(rows, columns)
        return values if (factors == 1).all() else values * factors[columns]

    return replace(source, samples=samples)
