"""The plan of a Kalman filter or a state-space LMS filter."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from .._filters.estimator import Estimator
from .._models.nonlinear import Model
from .._support.checks import Array, real_array
from .._support.errors import EstimationError, PrecisionWarning
from .equations import Equations, index_names, state_indices
from .plan import Plan, Samples, Trial, require_keys
from .syntax import assignments, literal, table

_LARGEST = 128  # states, channels or inputs; the filter's memory is a fixed part of the object
_SIMULATED_SAMPLES = 100

_TABLE = """\
template <int Rows, int Cols = 1>
using Table =
    Eigen::Map<const Eigen::Matrix<double, Rows, Cols, Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor>>;"""


def plan(filter: Estimator) -> Plan:
    model, augmentation = filter.model, filter._augmentation
    _require_exportable(filter)
    matrices = {name: value[0, 0] for name, value in filter._usual.items() if name != "params"}
    equations = Equations(model, augmentation) if isinstance(model, Model) else None
    kind, header, title, settings = _kind(filter)
    values = [
        (name, value) for name, value in filter._settings.items() if name not in ("method", "square_root")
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
    arguments = "y, u" if model.inputs else "y"
    usage = f"if (filter.step({arguments}) == recurva::Status::ok) use(filter.x());"
    sizes = f"states: {model.states}, channels: {model.channels}, inputs: {model.inputs}"
    return Plan(f"{title} ({sizes}).", usage, [header], "\n\n".join(parts), partial(_trial, filter))


def _require_exportable(filter: Estimator) -> None:
    model = filter.model
    if isinstance(model, Model) and model._calls_back:
        raise ValueError(
            "a model with callback=True runs Python, so it cannot be exported; let it be recorded"
        )
    if filter._varying:
        name = filter._varying[0]
        raise ValueError(
            f"{name} varies over time, but a header holds one value. Export with a constant {name}, and call "
            f"filter.model().set_{name}(...) between steps in C++"
        )
    for what, size in (
        ("states", filter._engine.states),
        ("channels", model.channels),
        ("inputs", model.inputs),
    ):
        if size > _LARGEST:
            raise ValueError(f"the filter has {size} {what}, but an exported one can have at most {_LARGEST}")


def _kind(filter: Estimator) -> tuple[str, str, str, str]:
    """The C++ class, its header, its title and its settings."""
    method = filter._settings["method"]
    if method == "lms":
        return "StateSpaceLMS", "state_space_lms.hpp", "A state-space LMS filter", "LmsSettings"
    if method == "unscented":
        return (
            "UnscentedKalmanFilter",
            "unscented_kalman_filter.hpp",
            "An unscented Kalman filter",
            "UnscentedSettings",
        )
    if isinstance(filter.model, Model):
        return (
            "ExtendedKalmanFilter",
            "extended_kalman_filter.hpp",
            "An extended Kalman filter",
            "KalmanSettings",
        )
    return "KalmanFilter", "kalman_filter.hpp", "A Kalman filter", "KalmanSettings"


def _view(name: str, matrices: dict[str, Array]) -> str:
    return f"values::Table<{', '.join(map(str, matrices[name].shape))}>(values::{name})"


def _model_maker(filter: Estimator, matrices: dict[str, Array]) -> str:
    model = filter.model
    calls = [f"declare_state_angle({state_indices(model)[index]})" for index in model.state_angles]
    calls += [f"declare_measurement_angle({index})" for index in model.measurement_angles]
    if isinstance(model, Model):
        kind, takes = "Model<Equations<Scalar>, Scalar>", "const Parameters<Scalar>& parameters = {}"
        arguments = ["Equations<Scalar>{parameters}", _view("Q", matrices), _view("R", matrices)]
        if model._continuous:
            arguments += [f"/* dt */ Scalar({literal(model.dt)})", f"/* substeps */ {model.substeps}"]
    else:
        kind, takes = f"LinearModel<Scalar, {model.states}, {model.channels}, {model.inputs}>", ""
        arguments = [_view(name, matrices) for name in "FHQR"]
        calls += [f"set_{name}({_view(name, matrices)})" for name in "BD" if model.inputs]
    listed = ",\n      ".join(arguments)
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
    form = ", recurva::SquareRoot" if filter._settings.get("square_root") else ""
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


def _trial(filter: Estimator, samples: Samples) -> Trial:
    model = filter.model
    try:
        data = _simulated(filter) if samples is None else dict(samples)
        require_keys(data, ["y"], ["u", "dt"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PrecisionWarning)  # the self-check measures that very loss
            estimate = filter.filter(**data)
    except EstimationError as error:
        if samples is not None:
            raise
        raise ValueError(
            f"the simulated samples for the self-check do not suit this model ({error}); give your "
            'own with check={"y": y, "u": u}'
        ) from None
    count, n, m, p = len(estimate.mean), model.states, model.channels, model.inputs
    columns = [real_array(data["y"], "y").reshape(count, m)]
    columns.append(real_array(data["u"], "u").reshape(count, p) if p else np.empty((count, 0)))
    arguments = ["Row<{m}>(given).cast<Scalar>()", "Row<{p}>(given + {m}).cast<Scalar>()"][: 1 + bool(p)]
    if data.get("dt") is not None:
        columns.append(np.broadcast_to(real_array(data["dt"], "dt"), count)[:, None])
        arguments[1:] = [*(arguments[1:] or ["Eigen::Matrix<Scalar, 0, 1>()"]), "Scalar(given[{m} + {p}])"]
    step = [f"const auto status = filter.step({', '.join(arguments).format(m=m, p=p)});"]
    step.append(f"for (int i = 0; i < {n}; ++i) found[i] = filter.x()(i);")

    expected, labels = [estimate.mean], [f"x[{index}]" for index in state_indices(model)]
    scales = [np.abs(estimate.mean).max(axis=0, initial=0)]
    if estimate.cov is not None:
        variances = estimate.cov.diagonal(axis1=1, axis2=2)
        # A variance that an exact measurement has cancelled is judged by what it was before.
        before = filter._usual["Q"][0, 0].diagonal()[:n] + 1e-4 * filter._own["P0"].diagonal()
        largest = variances.max(axis=0, initial=0)
        scales = [np.maximum(scales[0], np.sqrt(largest)), np.where(largest > 1e-9 * before, largest, before)]
        expected.append(variances)
        labels += [f"the variance of {label}" for label in labels]
        step.append(f"for (int i = 0; i < {n}; ++i) found[{n} + i] = filter.P()(i, i);")
    if isinstance(model, Model) and filter._augmentation:
        entries = Equations(model, filter._augmentation).estimated_entries()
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


def _simulated(filter: Estimator) -> dict[str, Any]:
    """A run of the model in which one reading is absent. Inputs are positive, in case one is a time step."""
    model, count = filter.model, _SIMULATED_SAMPLES
    u = 0.2 + 0.1 * np.sin(np.outer(np.arange(count), 0.1 + 0.07 * np.arange(model.inputs)))
    data = {"u": u} if model.inputs else {}
    y = model.simulate(count, filter.x0, data.get("u"), seed=0)[1]
    y[count // 2, 0] = np.nan
    return {"y": y, **data}
