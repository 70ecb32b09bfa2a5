"""A simulated sensor that swings about its y axis, and tables of it."""

import numpy as np

G = 9.80665


def swing(time, amplitude=0.6):
    """Acceleration in m/s^2 and angular velocity in rad/s, in closed form; every channel is different."""
    angle, speed = amplitude * np.sin(3 * time), 3 * amplitude * np.cos(3 * time)
    acc = G * np.column_stack([-np.sin(angle), np.full_like(angle, 0.02), np.cos(angle)])
    return acc, np.column_stack([np.full_like(angle, 0.003), speed, np.full_like(angle, -0.002)])


def write(path, header, *columns, separator=","):
    """A table of columns, each one cell for all rows, a `(T,)` sequence or a `(T, k)` array."""
    count = max(len(column) for column in columns if not isinstance(column, str))
    blocks = [np.full((count, 1), c) if isinstance(c, str) else np.reshape(c, (count, -1)) for c in columns]
    rows = zip(*(block.tolist() for block in blocks), strict=True)
    lines = (separator.join(str(cell).replace("nan", "") for part in row for cell in part) for row in rows)
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    return path


def xyz(*patterns, separator=","):
    """`"a{}"` as `"ax,ay,az"`; `{X}` gives capitals."""
    return separator.join(p.format(axis, X=axis.upper()) for p in patterns for axis in "xyz")
