"""Tracks a simulated aircraft through two turns with an IMM, which beats either of its filters alone."""

import numpy as np

import recurva as rv

# It flies at 100 m/s, and a radar fixes its position each second, to 30 m.
turn_rate = np.radians(np.repeat([0, 6, 0, -9, 0], [60, 20, 60, 15, 45]))
velocity = 100 * np.column_stack([np.cos(turn_rate.cumsum()), np.sin(turn_rate.cumsum())])
truth = np.hstack([velocity.cumsum(axis=0) - velocity / 2, velocity])
fixes = truth[:, :2] + np.random.default_rng(0).normal(0, 30, (len(truth), 2))


def tracker(Qc):
    names = ["east (m)", "north (m)", "east speed (m/s)", "north speed (m/s)"]
    model = rv.LinearModel.constant_velocity(2, Qc=Qc, R=30**2, dt=1.0, state_names=names)
    return rv.KalmanFilter(model, x0=[-50, 0, 100, 0], P0=np.diag([50, 50, 10, 10]) ** 2)


steady, agile = tracker(Qc=0.01), tracker(Qc=200)
imm = rv.IMM([steady, agile], switching=[[0.98, 0.02], [0.06, 0.94]], probabilities=[0.9, 0.1])

estimates = {"steady": steady.filter(fixes), "agile": agile.filter(fixes), "IMM": imm.filter(fixes)}
errors = {}
for name, estimate in estimates.items():
    errors[name] = np.sqrt(np.mean(np.sum((estimate.mean - truth)[:, :2] ** 2, axis=1)))
    print(f"{name:6} {errors[name]:5.0f} m RMS")
figure = estimates["IMM"].plot(np.arange(len(truth)), truth=truth, states=[2, 3, "mode_probability"])
figure.savefig("manoeuvring_target.png")
print("wrote manoeuvring_target.png")
