"""The table and the chart of a benchmark run."""

import platform
from importlib.metadata import version
from pathlib import Path

import recurva as rv
from recurva._plotting.figures import COLOURS, GREY, panels, render

PACKAGES = "numpy statsmodels kalman-py jax dynamax filterpy pykalman simdkalman padasip vqf dfjimu"
PACKAGES += " opencv-python-headless"


def write(cases, folder):
    """Writes results.md and speed.png, and returns the former's text."""
    races = [case.extra_info for case in cases if "race" in case.extra_info]
    lines = [
        "| Work | Recurva, ns per sample | Times faster than the best peer | Than the others |",
        "|---|--:|---|---|",
    ]
    for race in races:
        best, *others = (f"{ratio:,.{int(ratio < 20)}f} {peer}" for ratio, peer in ratios(race))
        lines.append(
            f"| {race['race']} | {race['nanoseconds']['Recurva']:,.0f} | {best} | {'; '.join(others)} |"
        )
    lines.append("")
    for case in cases:
        if case.extra_info and "race" not in case.extra_info:
            figures = (
                f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
                for key, value in case.extra_info.items()
            )
            lines.append(f"- {case.name}: {', '.join(figures)}")
    lines += ["", f"{processor()}, {rv.instruction_set()}, Python {platform.python_version()}"]
    lines.append(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()))

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.md").write_text(text := "\n".join(lines) + "\n")
    if charted := [race for race in races if race["chart"]]:
        (folder / "speed.png").write_bytes(render(chart(charted)))
    return text


def ratios(race):
    costs = race["nanoseconds"]
    return sorted((cost / costs["Recurva"], peer) for peer, cost in costs.items() if peer != "Recurva")


def processor():
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    return names[0].partition(": ")[2] if names else platform.machine()


def chart(races):
    with panels(size=(9, 1.3 + 0.33 * len(races))) as (figure, grid):
        axes = grid[0, 0]
        best = [ratios(race)[0] for race in races]
        for row, (ratio, peer) in enumerate(best):
            axes.barh(row, ratio - 1, left=1, color=COLOURS[int(ratio < 1)])
            axes.annotate(
                f"{ratio:.{int(ratio < 20)}f}\N{MULTIPLICATION SIGN} {peer}",
                (max(ratio, 1), row),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=10,
            )
        axes.axvline(1, color=GREY, linewidth=1)
        axes.set_yticks(range(len(races)), [race["race"] for race in races])
        axes.set(
            xscale="log", xlim=(0.8 * min(1, min(best)[0]), 5 * max(best)[0]), ylim=(len(races) - 0.4, -0.6)
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(axis="y", visible=False)
        axes.set_xlabel("Times faster than the fastest peer (one thread, simulated data)")
        figure.suptitle("Recurva against the fastest peer for each job")
    return figure
