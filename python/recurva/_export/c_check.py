"""A C program that replays samples through an exported filter, and compares it with the plain filter."""

from __future__ import annotations

import numpy as np

from .._filters import batch
from .._filters.estimator import Estimator
from .._filters.samples import prepare
from .._support.checks import Array
from .._support.errors import EstimationError
from .c_source import CFilter
from .plan import MOST_NUMBERS, TOLERANCE_OF_DOUBLE, TOLERANCE_OF_FLOAT, Samples, require_keys
from .state_space import simulated, unsuitable
from .syntax import braced, literal


def self_check(code: CFilter, filter: Estimator, header: str, given: Samples) -> str:
    setup = filter._setup
    model, name = setup.engine.description, code.name
    try:
        data = simulated(filter) if given is None else given
    except EstimationError as error:
        raise unsuitable(error) from None
    require_keys(data, ["y"], ["u", "dt", "t"])
    samples = prepare(setup.model, data["y"], data.get("u"), data.get("dt"), data.get("t"), many=False)
    n, d, count = model.space.size, model.space.dimension, samples.row_batch.samples
    if not 0 < count <= (most := MOST_NUMBERS // (2 + model.widest + model.inputs + n + d)):
        raise ValueError(f"check has {count} samples, but for this filter it must have from 1 to {most}")
    # Naming the form keeps a compiled filter on the plain recursion, so that the two sides share no code.
    results = batch.run(setup, samples, {}, ["mean", "variance"], square_root=False)
    if status := int(results["status"][0]):
        failure = setup.engine.failure(status, samples.sample_at(int(results["stopped_at"][0])))
        raise unsuitable(failure) if given is None else failure

    rows, mean, variance = samples.rows, results["mean"][0], results["variance"][0]
    columns = [np.zeros((1, 1)) if rows.sensor is None else rows.sensor, rows.dt, samples.y, rows.u]
    inputs = np.hstack(
        [np.broadcast_to(np.atleast_3d(c)[0], (count, np.atleast_3d(c).shape[2])) for c in columns]
    )
    # A variance that an exact measurement has cancelled is judged by what it was before.
    before = setup.usual[model.noise_name][0, 0].diagonal() + 1e-4 * setup.usual["P0"][0, 0].diagonal()
    largest, tangents = variance.max(axis=0), [min(model.space.tangent_index(i), d - 1) for i in range(n)]
    sizes = np.maximum(np.abs(mean).max(axis=0), np.sqrt(np.maximum(largest, 0))[tangents])
    for w in model.space.quaternions:
        sizes[w : w + 4] = 1
    scales = np.concatenate([sizes, np.where(largest > 1e-9 * before, largest, before)])

    def table(title: str, values: Array) -> str:
        return braced(
            f"static const double {title}[] = ", (map(literal, row) for row in np.atleast_2d(values))
        )

    arguments = {"y": "row + 2", "u": f"row + 2 + {name}_channels", "dt": "row[1]"}
    updates = "".join(
        f"  if (status == {name}_ok && row[0] == {k}) status = {code.call(update, **arguments)};\n"
        for k, update in enumerate(code.updates)
    )
    source = "simulated" if given is None else "given"
    return f"""\
/* Replays {count} {source} samples through {header} and compares the results with those of Python.
 * Link it with the filter, with or without RECURVA_FLOAT. It exits with 0 if they agree. */
#include <math.h>
#include <stdio.h>

#include "{header}"

enum {{ SAMPLES = {count}, WIDTH = {inputs.shape[1]}, STATES = {n}, RESULTS = {n + d} }};

/* The sensor, the time step, the reading and the input. */
{table("given", inputs)}
/* The state and its variances. */
{table("expected", np.hstack([mean, variance]))}
/* Errors count as shares of these. */
{table("scales", np.where(scales > 0, scales, 1.0))}
{braced("static const char angles[] = ", [[str(int(k in model.space.angles)) for k in range(n + d)]])}

static {name}_filter filter;

static {name}_status step(const double* numbers) {{
  {name}_real row[WIDTH];
  {name}_status status = {name}_ok;
  for (int k = 0; k < WIDTH; ++k) row[k] = ({name}_real)numbers[k];
  if (row[1] > 0) status = {code.call("predict", **arguments)};
{updates}  return status;
}}

int main(void) {{
  const int in_float = sizeof({name}_real) == sizeof(float);
  const char* const type = in_float ? "float" : "double";
  const double tolerance = in_float ? {TOLERANCE_OF_FLOAT} : {TOLERANCE_OF_DOUBLE};
  double worst = 0;
  int worst_sample = 0, worst_column = 0;
  {name}_init(&filter);
  for (int t = 0; t < SAMPLES; ++t) {{
    const {name}_status status = step(given + t * WIDTH);
    if (status != {name}_ok) {{
      printf("%s: FAILED at sample %d, with status %d\\n", type, t, (int)status);
      return 1;
    }}
    for (int k = 0; k < RESULTS; ++k) {{
      const {name}_real found = k < STATES ? filter.x[k] : {name}_covariance(&filter, k - STATES, k - STATES);
      double error = (double)found - expected[t * RESULTS + k];
      if (angles[k]) error = remainder(error, 6.283185307179586);
      error = isnan(error) ? HUGE_VAL : fabs(error) / scales[k];
      if (error <= worst) continue;
      worst = error;
      worst_sample = t;
      worst_column = k;
    }}
  }}
  printf("%s: %s; largest error %.1e (limit %.0e), in %s %d at sample %d\\n", type,
         worst <= tolerance ? "ok" : "FAILED", worst, tolerance, worst_column < STATES ? "state" : "variance",
         worst_column < STATES ? worst_column : worst_column - STATES, worst_sample);
  return !(worst <= tolerance);
}}
"""
