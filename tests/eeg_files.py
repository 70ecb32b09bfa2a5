"""Simulated imagery with a known ERD, and writers of the formats that it may come in."""

import struct

import numpy as np

RATE = 100
LEFT, RIGHT = 5.0 + 18 * np.arange(5), 14.0 + 18 * np.arange(5)  # s
CUES = {"left": LEFT, "right": RIGHT}
TIME = np.arange(95 * RATE) / RATE
TRUTH = np.array([[0, -75], [-75, 0]])  # percent; left and right by C3 and C4


def imagery(channels=2, c3=0, c4=1):
    """`(T, channels)` in µV. The rhythm opposite the hand has half its amplitude for 4 s after each cue."""
    x = np.random.default_rng(3).normal(0, 0.2, (len(TIME), channels))
    for column, hertz, onsets in ((c3, 10.3, RIGHT), (c4, 10.9, LEFT)):
        lags = TIME[:, None] - onsets
        x[:, column] += np.where(((lags >= 0) & (lags < 4)).any(1), 5, 10) * np.sin(2 * np.pi * hertz * TIME)
    return x


def trigger(rate=RATE, width=3):
    """Pulses of 1 for left and 2 for right."""
    codes = np.zeros(95 * rate)
    for code, onsets in enumerate(CUES.values(), 1):
        codes[np.add.outer(np.round(onsets * rate).astype(int), range(width))] = code
    return codes


def write_edf(path, signals, unit="uV", step=0.01):
    """`signals` maps labels to 95 s at any rate. Whole numbers are stored as they are; `.bdf` has 24 bits."""
    size = 3 if path.suffix == ".bdf" else 2
    top, count = 2 ** (8 * size - 1) - 1, len(signals)
    steps = [1 if (values % 1 == 0).all() else step for values in signals.values()]
    limits = [(top if own == 1 else 30000, own) for own in steps]
    columns = [
        (16, signals),
        (80, [""] * count),
        (8, [unit] * count),
        *((8, [f"{sign * limit * own:.7g}" for limit, own in limits]) for sign in (-1, 1)),
        *((8, [sign * limit for limit, _ in limits]) for sign in (-1, 1)),
        (80, [""] * count),
        (8, [len(values) // 95 for values in signals.values()]),
        (32, [""] * count),
    ]
    header = ("\xffBIOSEMI" if size == 3 else "0").ljust(168) + "02.03.2109.00.00"
    header += f"{256 * (count + 1):<52}95      1       {count:<4}"
    header += "".join(str(cell).ljust(width) for width, cells in columns for cell in cells)
    records = [
        np.round(values / own).reshape(95, -1) for values, own in zip(signals.values(), steps, strict=True)
    ]
    digits = np.ascontiguousarray(np.hstack(records), "<i4").view("u1").reshape(-1, 4)[:, :size]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header.encode("latin1") + digits.tobytes())
    return path


def write_xdf(path, *streams, closed=True):
    """Each stream is (name, labels, stamps, samples), then its type and rate unless it is EEG at 100 Hz."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    footers = b""
    for number, (name, labels, stamps, samples, *more) in enumerate(streams, 1):
        kind, rate = more or ("EEG", 100)
        channels = "".join(f"<channel><label>{label}</label><unit>uV</unit></channel>" for label in labels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>double64</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        rows = b"".join(b"\x08" + row.astype("<f8").tobytes() for row in np.column_stack([stamps, samples]))
        content += chunk(2, struct.pack("<I", number) + header.encode())
        content += chunk(3, struct.pack("<IBI", number, 4, len(stamps)) + rows)
        footers += chunk(6, struct.pack("<I", number) + b"<info><sample_count>0</sample_count></info>")
    path.write_bytes(content + footers * closed)
    return path
