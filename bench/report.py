"""The table and the chart of a benchmark run."""

import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np

import recurva as rv
from recurva._plotting.figures import COLOURS, GREY, panels, render

PACKAGES = "numpy statsmodels kalman-py jax dynamax filterpy pykalman simdkalman padasip vqf dfjimu"
PACKAGES += " opencv-python-headless casadi llvmlite"


def write(cases, folder):
    """Writes results.md and speed.png, and returns the former's text."""
    races = [case.extra_info for case in cases if "race" in case.extra_info]
    models = {}
    for case in cases:
        if "sparse" in case.extra_info:
            models.setdefault(case.extra_info["sparse"], {}).update(case.extra_info)
    lines = [*sparse_tables(models), *race_table(races)]
    for case in cases:
        if case.extra_info and not {"race", "sparse"} & set(case.extra_info):
            figures = (
                f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
                for key, value in case.extra_info.items()
            )
            lines.append(f"- {case.name}: {', '.join(figures)}")
    lines += ["", f"{processor()}, {rv.instruction_set()}, Python {platform.python_version()}"]
    lines.append(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()))

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.md").write_text(text := "\n".join(lines) + "\n")
    charted, timed = [race for race in races if race["chart"]], with_figure(models, "nanoseconds")
    if charted and timed:
        (folder / "speed.png").write_bytes(render(chart(charted, timed)))
    return text


def table(titles, rows):
    """The first column and those with words stand on the left."""
    if not rows:
        return []
    rules = ["---" if not k or any(c.islower() for c in cell) else "--:" for k, cell in enumerate(rows[0])]
    return [
        f"| {' | '.join(titles)} |",
        f"|{'|'.join(rules)}|",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
    ]


def times(ratio):
    return f"{ratio:,.{int(ratio < 20) + int(ratio < 1)}f}"


def with_figure(models, figure):
    return {name: model[figure] for name, model in models.items() if figure in model}


def leads(costs):
    return [costs["generated"] / costs[kind] for kind in ("plain", "compiled", "many")]


def sparse_tables(models):
    timed = with_figure(models, "nanoseconds")
    figures = {
        name: [*leads(costs), costs["plain smoother"] / costs["smoother"]] for name, costs in timed.items()
    }
    speeds = [[name, f"{timed[name]['generated']:,.0f}", *map(times, row)] for name, row in figures.items()]
    if speeds:
        speeds.append(
            ["geometric mean", "", *map(times, np.exp(np.log(list(figures.values())).mean(axis=0)))]
        )
    sizes, starts = with_figure(models, "bytes"), with_figure(models, "first_estimate")
    costs = [
        [
            name,
            *(f"{1e3 * seconds:,.0f}" for seconds in starts[name].values()),
            *(f"{size:,}" for size in sizes[name].values()),
        ]
        for name in sizes
        if name in starts
    ]
    return [
        *table(
            [
                "Model",
                "Generated code, ns",
                "Plain",
                "Compiled",
                "Compiled, 32 series",
                "Smoother: compiled over plain",
            ],
            speeds,
        ),
        *table(
            ["Model", "First estimate, ms: plain", "Compiled", "Exported C, bytes", "Generated code"], costs
        ),
    ]


def race_table(races):
    rows = []
    for race in races:
        best, *others = (f"{times(ratio)} {peer}" for ratio, peer in ratios(race))
        compiled = times(compiled_lead(race)) if race.get("compiled") else ""
        rows.append(
            [race["race"], f"{race['nanoseconds']['Recurva']:,.0f}", best, compiled, "; ".join(others)]
        )
    return table(
        [
            "Work",
            "Plain, ns per sample",
            "Times faster than the best peer",
            "Compiled",
            "Plain against the others",
        ],
        rows,
    )


def compiled_lead(race):
    return ratios(race)[0][0] * race["nanoseconds"]["Recurva"] / race["compiled"]


def ratios(race):
    costs = race["nanoseconds"]
    return sorted((cost / costs["Recurva"], peer) for peer, cost in costs.items() if peer != "Recurva")


def processor():
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    return names[0].partition(": ")[2] if names else platform.machine()


def chart(races, models):
    general = {
        f"{race['race']}, {ratios(race)[0][1]}": [
            ratios(race)[0][0],
            *([compiled_lead(race)] if race.get("compiled") else []),
        ]
        for race in races
    }
    parts = {
        "Sparse models, against generated C (CasADi and gcc)": {
            name: leads(costs) for name, costs in models.items()
        },
        "Other work, against the fastest library for each": general,
    }
    kinds = [("plain", "o"), ("compiled", "D"), ("compiled, many series", "s")]
    everything = [lead for rows in parts.values() for row in rows.values() for lead in row]
    with panels(2, size=(9, 2.2 + 0.27 * (len(models) + len(general)))) as (figure, grid):
        grid[0, 0].get_gridspec().set_height_ratios([len(models), len(general)])
        for axes, (title, rows) in zip(grid[:, 0], parts.items(), strict=True):
            for row, figures in enumerate(rows.values()):
                axes.plot([min(figures), max(figures)], [row, row], color=GREY, linewidth=1)
                for lead, (kind, marker), colour in zip(figures, kinds, COLOURS, strict=False):
                    axes.plot(lead, row, marker, color=colour, label=kind if row == 0 else None)
                label = " / ".join(map(times, figures))
                axes.annotate(
                    label,
                    (max(1, *figures), row),
                    (8, 0),
                    textcoords="offset points",
                    va="center",
                    fontsize=9,
                )
            axes.axvspan(0.01, 1, color=GREY, alpha=0.15, linewidth=0)
            axes.set_yticks(range(len(rows)), list(rows))
            axes.set(
                xscale="log",
                xlim=(0.7 * min(1, *everything), 3 * max(everything)),
                ylim=(len(rows) - 0.4, -0.6),
            )
            axes.set_title(title)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.grid(axis="y", visible=False)
        grid[0, 0].legend(loc="upper right")
        grid[1, 0].set_xlabel("Times faster than the peer (one thread, simulated data)")
    return figure
