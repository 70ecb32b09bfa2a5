"""Seeded problems, and the peers set up to solve them. Each peer function returns the means that it found."""

from dataclasses import dataclass

import jax
import kalman_py
import numpy as np
import pykalman
from dynamax import linear_gaussian_ssm as lgssm
from filterpy.kalman import KalmanFilter as FilterpyFilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import recurva as rv

SLOW = 300  # samples given to the peers that loop in Python


@dataclass
class Linear:
    F: np.ndarray
    H: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    y: np.ndarray

    @classmethod
    def random(cls, n, m, samples, full_R=False):
        rng = np.random.default_rng([n, m])
        F, mix = rng.normal(size=(n, n)), rng.normal(size=(m, m)) * full_R
        F *= 0.98 / max(abs(np.linalg.eigvals(F)))
        return cls(
            F,
            rng.normal(size=(m, n)),
            0.01 * np.eye(n),
            0.1 * (np.eye(m) + mix @ mix.T / m),
            rng.normal(size=(samples, m)),
        )

    @property
    def start(self):
        return np.zeros(len(self.F)), np.eye(len(self.F))

    @property
    def first_prediction(self):
        return self.start[0], self.F @ self.F.T + self.Q

    def recurva(self):
        return rv.KalmanFilter(rv.LinearModel(self.F, self.H, self.Q, self.R), *self.start)


def with_gaps(y):
    """Every tenth is absent. Between rarer gaps our gain settles, and we skip work that a peer does."""
    y = y.copy()
    y[..., 9::10, :] = np.nan
    return y


def statsmodels(p, y, smooth, univariate=False):
    peer = KalmanSmoother(
        len(p.H), len(p.F), design=p.H, transition=p.F, selection=np.eye(len(p.F)), state_cov=p.Q, obs_cov=p.R
    )
    peer.bind(y.copy())
    peer.initialize_known(*p.first_prediction)
    peer.filter_univariate = univariate
    if smooth:
        return lambda: peer.smooth(smoother_output=3).smoothed_state.T
    return lambda: peer.filter().filtered_state.T


def kalman_py_jax(p, y, smooth):
    peer, y = kalman_py.KalmanFilter(p.F, p.H, p.Q, p.R, *p.start), jax.numpy.array(y)
    finish = peer.smooth if smooth else lambda result: result
    return lambda: finish(peer.filter(y, backend="jax")).means.block_until_ready()


def dynamax(p, y, smooth):
    (n, m), array = p.H.T.shape, jax.numpy.array
    params = lgssm.ParamsLGSSM(
        lgssm.ParamsLGSSMInitial(*map(array, p.first_prediction)),
        lgssm.ParamsLGSSMDynamics(*map(array, (p.F, np.zeros(n), np.zeros((n, 0)), p.Q))),
        lgssm.ParamsLGSSMEmissions(*map(array, (p.H, np.zeros(m), np.zeros((m, 0)), p.R))),
    )
    run, y = jax.jit(lgssm.lgssm_smoother if smooth else lgssm.lgssm_filter), array(y)
    return lambda: getattr(
        jax.block_until_ready(run(params, y)), "smoothed_means" if smooth else "filtered_means"
    )


def filterpy(p, y, smooth):
    def run():
        peer = FilterpyFilter(len(p.F), len(p.H))
        peer.F, peer.H, peer.Q, peer.R, (peer.x, peer.P) = p.F, p.H, p.Q, p.R, p.start
        means, covariances, *_ = peer.batch_filter(y)
        return peer.rts_smoother(means, covariances)[0] if smooth else means

    return run


def py_kalman(p, y, smooth):
    mean, covariance = p.first_prediction
    peer = pykalman.KalmanFilter(
        p.F, p.H, p.Q, p.R, initial_state_mean=mean, initial_state_covariance=covariance
    )
    return lambda: (peer.smooth if smooth else peer.filter)(y)[0]


def linear_peers(p, y, smooth=False, slow=True):
    """(work, samples) by name, each checked against Recurva. Those that take no NaN get the complete data."""
    ours = getattr(p.recurva(), "smooth" if smooth else "filter")
    entries = {
        "statsmodels": (statsmodels, y),
        "kalman-py": (kalman_py_jax, p.y),
        "dynamax": (dynamax, p.y),
    }
    if len(p.H) > 1:
        entries["statsmodels (univariate)"] = (lambda *arguments: statsmodels(*arguments, univariate=True), y)
    if slow:
        entries |= {"filterpy": (filterpy, p.y[:SLOW]), "pykalman": (py_kalman, p.y[:SLOW])}
    peers = {}
    for name, (prepare, data) in entries.items():
        work = prepare(p, data, smooth)
        # dynamax adds 1e-9 to the diagonals that it factors, and statsmodels freezes a gain that is nearly
        # steady.
        np.testing.assert_allclose(work(), ours(data).mean, atol=1e-5, err_msg=name)
        peers[name] = work, len(data)
    return peers
