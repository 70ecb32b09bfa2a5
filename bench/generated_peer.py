"""The same EKF as flight and driving stacks build it: derived by CasADi, printed as C, and compiled.

It keeps only the lower triangle of P, and of that only the entries that can become non-zero.
"""

import ctypes
import os
import subprocess

import casadi
import numpy as np

DRIVER = """
void filter(long samples, const double* start, const double* y, double* mean, double* innovation,
            double* variance, double* nis) {{
  double belief[{size}], prior[{size}];
  for (int k = 0; k < {size}; ++k) belief[k] = start[k];
  for (; samples--; y += {m}, mean += {n}, innovation += {m}, variance += {m}, ++nis) {{
    casadi_f0((const double*[]){{belief}}, (double*[]){{prior}}, 0, 0, 0);
    if (isnan(*y)) {{
      for (int k = 0; k < {size}; ++k) belief[k] = prior[k];
      for (int k = 0; k < {m}; ++k) innovation[k] = variance[k] = *nis = NAN;
    }} else {{
      casadi_f1((const double*[]){{prior, y}}, (double*[]){{belief, innovation, variance, nis}}, 0, 0, 0);
    }}
    for (int k = 0; k < {n}; ++k) mean[k] = belief[k];
  }}
}}
"""


def next_state(model, x):
    def call(state):
        return casadi.vcat(model.dynamics(casadi.vertsplit(state)))

    if not model.dt:
        return call(x)
    slopes = [call(x)]
    for share in (0.5, 0.5, 1):
        slopes.append(call(x + share * model.dt * slopes[-1]))
    return x + model.dt / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])


def predicted(model, x, P):
    after = next_state(model, x)
    F = casadi.jacobian(after, x)
    return after, F @ P @ F.T + model.Q * casadi.SX.eye(x.numel())


def corrected(model, x, P, y):
    """The channels go in one at a time, as R is diagonal; so nothing is inverted but numbers."""
    expected = casadi.vcat(model.measure(casadi.vertsplit(x)))
    H, innovation = casadi.jacobian(expected, x), y - expected
    variance, change, nis = casadi.diag(H @ P @ H.T) + model.R, casadi.SX(x.numel(), 1), 0
    for k in range(y.numel()):
        cross = P @ H[k, :].T
        precision, rest = 1 / (H[k, :] @ cross + model.R), innovation[k] - H[k, :] @ change
        gain = cross * precision
        P = casadi.tril2symm(casadi.tril(P - gain @ cross.T))
        change, nis = change + gain * rest, nis + rest * rest * precision
    return x + change, P, innovation, variance, nis


def symbolic_covariance(model, x, y):
    """Grows the pattern of P until a step adds nothing to it."""
    pattern = casadi.Sparsity.diag(x.numel())
    while True:
        lower = casadi.SX.sym("P", pattern)
        P = casadi.tril2symm(lower)
        after = P + predicted(model, x, P)[1] + corrected(model, x, P, y)[1]
        if (grown := casadi.tril(after).sparsity()).nnz() == pattern.nnz():
            return lower
        pattern = grown


def build(model, folder):
    """Returns a function from the readings to the means, and the path of its library."""
    n, m = model.sizes
    x, y = casadi.SX.sym("x", n), casadi.SX.sym("y", m)
    lower = symbolic_covariance(model, x, y)
    places = list(zip(*lower.sparsity().get_triplet(), strict=True))

    def belief(mean, P):
        return casadi.densify(casadi.vertcat(mean, *(P[place] for place in places)))

    P, code, options = casadi.tril2symm(lower), casadi.CodeGenerator("peer.c"), {"cse": True}
    mean, posterior, *report = corrected(model, x, P, y)
    code.add(casadi.Function("predict", [belief(x, P)], [belief(*predicted(model, x, P))], options))
    results = [belief(mean, posterior), *map(casadi.densify, report)]
    code.add(casadi.Function("update", [belief(x, P), y], results, options))
    start = np.array([*model.start, *(model.P0 * (i == j) for i, j in places)], float)

    source, library = folder / "peer.c", folder / "peer.so"
    source.write_text(code.dump() + DRIVER.format(size=len(start), n=n, m=m))
    flags = ["-O2", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
    function = ctypes.CDLL(str(library)).filter
    function.argtypes = [ctypes.c_long] + [ctypes.c_void_p] * 6

    def run(readings):
        outputs = [np.empty((len(readings), width)) for width in (n, m, m, 1)]
        function(len(readings), *(array.ctypes.data for array in (start, readings, *outputs)))
        return outputs[0]

    return run, library
