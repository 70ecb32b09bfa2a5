"""A motor's constants."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from .._support.checks import count, number, positive, real_array
from .._support.saved import Saved

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_SALIENCY = 20
LEAST_RATE, _MOST_RATE = 100.0, 1e7  # Hz
_FLUX_TIMES_KV = 60 / (math.tau * math.sqrt(3))  # Kv is shaft rpm for each volt of peak line-to-line back-EMF


@dataclass(frozen=True, init=False)
class Motor(Saved):
    """A three-phase permanent-magnet synchronous motor. Values are per phase of the equivalent star.

    The observer refines them, so those of a data sheet will do. Give the resistance, the inductance and the
    flux each in one of its two forms.

    Args:
        resistance: In ohm.
        inductance: In H; one value, or `(d, q)` for a salient motor. The attribute is always the pair.
        flux: The magnets' peak flux linkage in Wb: back-EMF amplitude over electrical speed.
        pole_pairs: Half the number of magnet poles.
        inertia: Of the rotor and all that turns with it, in kg m^2; None if it is unknown.
        voltage_drop: What each phase of the inverter loses to dead time, in V, if that is known.
        line_resistance: Between two terminals, which is twice `resistance`.
        line_inductance: Between two terminals, which is twice `inductance`.
        kv: The shaft's rpm for each volt of peak line-to-line back-EMF, in place of `flux`.
    """

    _format = 2

    resistance: float
    inductance: tuple[float, float]
    flux: float
    pole_pairs: int
    inertia: float | None
    voltage_drop: float

    def __init__(
        self,
        *,
        resistance: float | None = None,
        inductance: ArrayLike | None = None,
        flux: float | None = None,
        pole_pairs: int,
        inertia: float | None = None,
        voltage_drop: float = 0.0,
        line_resistance: float | None = None,
        line_inductance: ArrayLike | None = None,
        kv: float | None = None,
    ) -> None:
        pole_pairs = count(pole_pairs, "pole_pairs", most=1000)
        _require_one(resistance=resistance, line_resistance=line_resistance)
        _require_one(inductance=inductance, line_inductance=line_inductance)
        _require_one(flux=flux, kv=kv)
        if line_resistance is not None:
            resistance = positive(line_resistance, "line_resistance") / 2
        if line_inductance is not None:
            inductance = [value / 2 for value in _checked_inductance(line_inductance, "line_inductance")]
        if kv is not None:
            flux = _FLUX_TIMES_KV / (positive(kv, "kv") * pole_pairs)
        vars(self).update(
            resistance=positive(resistance, "resistance"),
            inductance=_checked_inductance(inductance, "inductance"),
            flux=positive(flux, "flux"),
            pole_pairs=pole_pairs,
            inertia=None if inertia is None else positive(inertia, "inertia"),
            voltage_drop=positive(voltage_drop, "voltage_drop", allow_zero=True),
        )

    def _save(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True, init=False)
class IdentifiedMotor(Motor):
    """The `Motor` that `identify` returns, with what else it found. It prints as a table.

    Attributes:
        encoder_offset: What the encoder reads on the magnets' north pole, in electrical rad.
        encoder_delay: By how many seconds the encoder lags the currents. The rotor's angle is
            `encoder - encoder_offset + speed * encoder_delay`.
        sd: The standard deviation of each fitted value, by its name, with `inductance_d` and `inductance_q`
            apart. Infinite for one that the log did not determine: Ld is then taken as Lq, the inertia as
            unknown, and any other as zero.
    """

    encoder_offset: float
    encoder_delay: float
    sd: dict[str, float] = field(hash=False)

    def __init__(
        self, *, encoder_offset: float, encoder_delay: float, sd: Mapping[str, float], **motor: Any
    ) -> None:
        super().__init__(**motor)
        vars(self).update(
            encoder_offset=number(encoder_offset, "encoder_offset"),
            encoder_delay=number(encoder_delay, "encoder_delay"),
            sd={name: float(sd[name]) for name in _UNITS},
        )

    def __str__(self) -> str:
        values = vars(self) | {"inductance_d": self.inductance[0], "inductance_q": self.inductance[1]}
        lines = []
        for name, unit in _UNITS.items():
            value, sd = values[name], self.sd[name]
            share = f" ({100 * sd / value:.1f}%)" if value and unit in ("ohm", "H", "Wb", "kg m^2") else ""
            quality = f"+- {sd:.2g}{share}" if math.isfinite(sd) else "not determined by this log"
            lines.append(f"{name:<16}{'' if value is None else f'{value:.4g} {unit}':<19}{quality}")
        return "\n".join(lines)


_UNITS = {
    "resistance": "ohm",
    "inductance_d": "H",
    "inductance_q": "H",
    "flux": "Wb",
    "inertia": "kg m^2",
    "voltage_drop": "V",
    "encoder_offset": "rad",
    "encoder_delay": "s",
}


def core_settings(motor: Motor, rate: float) -> dict[str, float]:
    """The numbers of recurva::motor::Settings, by name and in order."""
    return {
        "resistance": motor.resistance,
        "inductance_d": motor.inductance[0],
        "inductance_q": motor.inductance[1],
        "flux": motor.flux,
        "pole_pairs": motor.pole_pairs,
        "inertia": motor.inertia or 0.0,
        "period": 1 / rate,
        "voltage_drop": motor.voltage_drop,
    }


def checked_rate(rate: object) -> float:
    result = positive(rate, "rate")
    if not LEAST_RATE <= result <= _MOST_RATE:
        raise ValueError(
            f"rate is {result:g}, but it must be from {LEAST_RATE:g} to {_MOST_RATE:g} samples per second"
        )
    return result


def require_motor(motor: object) -> Motor:
    if not isinstance(motor, Motor):
        raise TypeError(f"motor is a {type(motor).__name__}, but it must be a recurva.motor.Motor")
    return motor


def _require_one(**forms: object) -> None:
    given = sum(value is not None for value in forms.values())
    if given != 1:
        raise TypeError(f"Motor needs either {' or '.join(forms)}{', not both' if given else ''}")


def _checked_inductance(inductance: object, name: str) -> tuple[float, float]:
    values = real_array(inductance, name)
    if values.shape not in ((), (2,)):
        raise ValueError(f"{name} has shape {values.shape}, but it must be one value or (d, q)")
    d, q = (positive(values.flat[index], name) for index in (0, -1))
    if max(d / q, q / d) > _MOST_SALIENCY:
        raise ValueError(
            f"{name} is ({d:g}, {q:g}), but d and q must lie within a factor of {_MOST_SALIENCY}; "
            "both are in H"
        )
    return d, q
