"""The plan of a Kalman filter or a state-space LMS filter."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._filters.estimator import Estimator
from .._filters.results import Estimate
from .._filters.setup import Setup
from .._models import arguments
from .._models.description import Description
from .._models.engine import Method
from .._support import labels as tables
from .._support.checks import Array, real_array
from .._support.errors import EstimationError, PrecisionWarning
from .._support.shapes import BatchShape
from .equations import Equations, index_names, state_indices
from .plan import Plan, Samples, Trial, require_keys
from .syntax import assignments, identifiers, literal, table

_LARGEST = 128  # states, channels or inputs; the filter's memory is a fixed part of the object
_SIMULATED_SAMPLES = 100

_TABLE = """\
template <int Rows, int Cols = 1>
using Table =
    Eigen::Map<const Eigen::Matrix<double, Rows, Cols, Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor>>;"""


def plan(filter: Estimator) -> Plan:
    model, setup = filter.model, filter._setup
    require_exportable(filter)
    matrices = _matrices(setup)
    equations = None if setup.model.is_linear else Equations(model, setup.augmentation)
    kind, header, title, settings, names = _kind(setup)
    values = [
        (name, value)
        for name in ("update_first", *names)
        if (value := getattr(setup.settings, name)) != math.inf
    ]
    parts = [
        *index_names(model),
        *(equations.declarations() if equations else ()),
        "namespace values {\n\n"
        + "\n".join(table(name, value) for name, value in matrices.items() if value.size)
        + f"\n\n{_TABLE}\n\n}}  // namespace values",
        _model_maker(filter, matrices),
        f"inline recurva::{settings} make_settings() {{\n  recurva::{settings} settings;\n"
        f"{assignments('settings', values)}\n  return settings;\n}}",
        _filter_class(filter, kind, matrices, equations),
    ]
    usage = f"if (filter.step({'y, u' if model.inputs else 'y'}) == recurva::Status::ok) use(filter.x());"
    if setup.model.has_sensors:
        sensor = identifiers([str(setup.model.sensors[0].name)], "the sensor name")[0]
        step = "u" * bool(model.inputs) if model.dt is None else "u, dt" if model.inputs else "{}, dt"
        usage = (
            f"auto status = filter.predict({step});\nif (status == recurva::Status::ok) status = "
            f"filter.update_from(sensor::{sensor}, y);"
        )
    sizes = f"states: {model.states}, channels: {model.channels}, inputs: {model.inputs}"
    return Plan(f"{title} ({sizes}).", usage, [header], "\n\n".join(parts), partial(_trial, filter))


def require_exportable(filter: Estimator) -> None:
    setup, model = filter._setup, filter._setup.engine.description
    if model.calls_back:
        raise ValueError(
            "a model with callback=True runs Python, so it cannot be exported; let it be recorded"
        )
    if setup.varying:
        name = setup.varying[0]
        raise ValueError(
            f"{name} varies over time, but a header holds one value. Export with a constant {name}, and call "
            f"filter.model().set_{name}(...) between steps in C++"
        )
    if filter._arguments["history"]:
        raise ValueError(
            "an exported filter keeps no history, and takes readings in order; export kf.replace(history=0)"
        )
    for what, size in (("states", model.space.size), ("channels", model.widest), ("inputs", model.inputs)):
        if size > _LARGEST:
            raise ValueError(f"the filter has {size} {what}, but an exported one can have at most {_LARGEST}")


def _matrices(setup: Setup) -> dict[str, Array]:
    """With sensors, R0, R1 ... in place of R, each as large as the widest."""
    matrices = {name: value[0, 0] for name, value in setup.usual.items() if name != "params"}
    if setup.model.has_sensors:
        blocks = np.hsplit(arguments.side_by_side(setup.model, matrices.pop("R")), len(setup.model.sensors))
        matrices |= {f"R{k}": block for k, block in enumerate(blocks)}
    return matrices


def _kind(setup: Setup) -> tuple[str, str, str, str, tuple[str, ...]]:
    """The C++ class, its header, its title, and its settings with their members."""
    if setup.settings.method == Method.lms:
        members = "mu", "normalized", "gamma", "rho"
        return "StateSpaceLMS", "state_space_lms.hpp", "A state-space LMS filter", "LmsSettings", members
    if setup.settings.method == Method.unscented:
        members = "gate", "alpha", "beta", "kappa"
        return (
            "UnscentedKalmanFilter",
            "unscented_kalman_filter.hpp",
            "An unscented Kalman filter",
            "UnscentedSettings",
            members,
        )
    if setup.model.is_linear:
        return "KalmanFilter", "kalman_filter.hpp", "A Kalman filter", "KalmanSettings", ("gate",)
    extended = "ExtendedKalmanFilter", "extended_kalman_filter.hpp", "An extended Kalman filter"
    if setup.settings.iterations > 1:
        return *extended, "IteratedSettings", ("gate", "iterations")
    return *extended, "KalmanSettings", ("gate",)


def _view(name: str, matrices: dict[str, Array]) -> str:
    return f"values::Table<{', '.join(map(str, matrices[name].shape))}>(values::{name})"


def _model_maker(filter: Estimator, matrices: dict[str, Array]) -> str:
    model, indices = filter._setup.model, state_indices(filter.model)
    calls = [f"declare_state_angle({indices[index]})" for index in model.space.angles]
    for k, sensor in reversed(list(enumerate(model.sensors))):
        calls += [f"select_sensor({k})", f"set_R({_view(f'R{k}', matrices)})"] if model.has_sensors else []
        calls += [f"declare_measurement_angle({index})" for index in sensor.angles]
    if model.is_linear:
        sizes = f"{model.space.size}, {model.channels}, {model.inputs}"
        kind, takes = f"{'Continuous' * bool(model.dt)}LinearModel<Scalar, {sizes}>", ""
        given = [_view(name, matrices) for name in ("A" if model.dt else "F", "H", model.noise_name, "R")]
        calls += [f"set_{name}({_view(name, matrices)})" for name in "BD" if model.inputs]
    else:
        kind, takes = "Model<Equations<Scalar>, Scalar>", "const Parameters<Scalar>& parameters = {}"
        given = [
            "Equations<Scalar>{parameters}",
            *(_view(name, matrices) for name in (model.noise_name, "R0" if model.has_sensors else "R")),
        ]
        calls += [f"set_input_noise({_view('input_noise', matrices)})"] if model.has_input_noise else []
    if model.dt:
        given += [f"/* dt */ Scalar({literal(model.dt)})"] + [f"/* substeps */ {model.substeps}"] * (
            not model.is_linear
        )
    listed = ",\n      ".join(given)
    rest = "".join(f"  static_cast<void>(model.{call});\n" for call in calls)
    return f"""\
template <class Scalar>
using Model = recurva::{kind};

template <class Scalar>
Model<Scalar> make_model({takes}) {{
  auto model = Model<Scalar>(
      {listed});
{rest}  return model;
}}"""


def _filter_class(
    filter: Estimator, kind: str, matrices: dict[str, Array], equations: Equations | None
) -> str:
    form = ", recurva::SquareRoot" if filter._setup.settings.square_root else ""
    start = ", ".join(_view(name, matrices) for name in ("x0", "P0") if name in matrices)
    head = "explicit Filter(const Parameters<Scalar>& parameters = {})" if equations else "Filter()"
    body = f"\n    static_cast<void>(this->set_G({_view('G', matrices)}));\n  " if "G" in matrices else ""
    methods = "".join(f"\n\n{method}" for method in (equations.methods() if equations else ()))
    return f"""\
template <class Scalar = double>
class Filter : public recurva::{kind}<Model<Scalar>{form}> {{
  using Base = recurva::{kind}<Model<Scalar>{form}>;

 public:
  {head}
      : Base(make_model<Scalar>({"parameters" if equations else ""}),
             {start}, make_settings()) {{{body}}}

  using Base::reset;
  /// Goes back to the exported start.
  recurva::Status reset() {{ return reset({start}); }}{methods}
}};"""


def _trial(filter: Estimator, samples: Samples, run: Callable[..., Estimate] | None = None) -> Trial:
    """`run` gives the results in place of the filter."""
    model, setup = filter.model, filter._setup
    try:
        data = simulated(filter) if samples is None else dict(samples)
        require_keys(data, ["y"], ["u", "dt", "t"])
        if isinstance(data["y"], Mapping) and setup.model.has_sensors:
            raise ValueError(
                "check takes y as one array (T, channels), with NaN where a sensor has no reading, and t"
            )
        data["y"] = real_array(tables.by_name(data["y"], model.measurement_names, "y"), "y")
        if data.get("u") is not None:
            data["u"] = real_array(data["u"], "u")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PrecisionWarning)  # the self-check measures that very loss
            estimate = (run or filter.filter)(**data)
    except EstimationError as error:
        if samples is not None:
            raise
        raise unsuitable(error) from None
    count, n, m, p = len(estimate.mean), model.states, model.channels, model.inputs
    columns = [real_array(data["y"], "y").reshape(count, m)]
    columns.append(real_array(data["u"], "u").reshape(count, p) if p else np.empty((count, 0)))
    timed = data.get("dt") is not None or data.get("t") is not None
    if timed:
        seconds = arguments.drive(
            setup.model, data.get("u"), data.get("dt"), data.get("t"), BatchShape(None, count)
        )[1]
        columns.append(np.broadcast_to(seconds[0], count)[:, None])
    step = _step(setup.model, timed)
    step.append(f"for (int i = 0; i < {n}; ++i) found[i] = filter.x()(i);")

    expected, labels = [estimate.mean], [f"x[{index}]" for index in state_indices(model)]
    scales = [np.abs(estimate.mean).max(axis=0, initial=0)]
    if estimate.cov is not None:
        variances = estimate.cov.diagonal(axis1=1, axis2=2)
        # A variance that an exact measurement has cancelled is judged by what it was before.
        space = setup.model.space
        d, rows = space.dimension, [min(space.tangent_index(i), space.dimension - 1) for i in range(n)]
        Q, P0 = (setup.usual[name][0, 0].diagonal()[:d] for name in (setup.model.noise_name, "P0"))
        before = Q * ((model.dt or 1) if setup.model.density else 1) + 1e-4 * P0
        largest = variances.max(axis=0, initial=0)
        scales = [
            np.maximum(scales[0], np.sqrt(largest[rows])),
            np.where(largest > 1e-9 * before, largest, before),
        ]
        expected.append(variances)
        labels += (
            [f"P({i}, {i})" for i in range(d)]
            if space.quaternions
            else [f"the variance of {label}" for label in labels]
        )
        step.append(f"for (int i = 0; i < {d}; ++i) found[{n} + i] = filter.P()(i, i);")
    if setup.augmentation:
        entries = Equations(model, setup.augmentation).estimated_entries()
        for method, courses in (("estimated", estimate.params), ("estimated_sd", estimate.params_sd)):
            expected.append(np.hstack([course.reshape(count, -1) for course in courses.values()]))
            scales.append(np.abs(expected[-1]).max(axis=0, initial=0))
            for entry in entries:
                step.append(f"found[{len(labels)}] = filter.{method}(){entry};")
                labels.append(f"{method}(){entry}")
    return Trial(
        np.hstack(columns),
        np.hstack(expected),
        labels,
        np.hstack(scales),
        "\n".join(step),
        model.state_angles,
    )


def _step(model: Description, timed: bool) -> list[str]:
    """Statements that take a sample from `given`: y, then u, then the seconds if it is `timed`."""
    m, p = model.channels, model.inputs
    drive = [f"Row<{p}>(given + {m}).cast<Scalar>()" if p else "Eigen::Matrix<Scalar, 0, 1>()"] * (
        timed or p > 0
    )
    drive += [f"Scalar(given[{m + p}])"] * timed
    if not model.has_sensors:
        return [f"const auto status = filter.step({', '.join([f'Row<{m}>(given).cast<Scalar>()', *drive])});"]
    return [f"auto status = filter.predict({', '.join(drive)});"] + [
        f"if (status == recurva::Status::ok) status = filter.update_from({k}, "
        f"Row<{part.stop - part.start}>(given + {part.start}));"
        for k, part in enumerate(model.slices)
    ]


def unsuitable(error: EstimationError) -> ValueError:
    return ValueError(
        f"the simulated samples for the self-check do not suit this model ({error}); give your "
        'own with check={"y": y, "u": u}'
    )


def simulated(filter: Estimator) -> dict[str, Any]:
    """A run of the model in which one reading is absent. Inputs are positive, in case one is a time step."""
    model, count = filter.model, _SIMULATED_SAMPLES
    u = 0.2 + 0.1 * np.sin(np.outer(np.arange(count), 0.1 + 0.07 * np.arange(model.inputs)))
    data = {"u": u} if model.inputs else {}
    y = model.simulate(count, filter.x0, data.get("u"), seed=0)[1]
    y[count // 2, 0] = np.nan
    return {"y": y, **data}
