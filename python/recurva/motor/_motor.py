"""A motor's constants."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from .._support.checks import count, positive, real_array
from .._support.saved import Saved

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_SALIENCY = 20


@dataclass(frozen=True, init=False)
class Motor(Saved):
    """A three-phase permanent-magnet synchronous motor. Values are per phase of the equivalent star.

    Args:
        resistance: In ohm; half of what is measured between two terminals.
        inductance: In H; one value, or `(d, q)` for a salient motor. The attribute is always the pair.
        flux: The magnets' peak flux linkage in Wb: back-EMF amplitude over electrical speed. From a Kv in
            rpm/V it is `5.513 / (Kv * pole_pairs)`.
        pole_pairs: Half the number of magnet poles.
        inertia: Of the rotor and all that turns with it, in kg m^2.
    """

    resistance: float
    inductance: tuple[float, float]
    flux: float
    pole_pairs: int
    inertia: float

    def __init__(
        self, *, resistance: float, inductance: ArrayLike, flux: float, pole_pairs: int, inertia: float
    ) -> None:
        vars(self).update(
            resistance=positive(resistance, "resistance"),
            inductance=_checked_inductance(inductance),
            flux=positive(flux, "flux"),
            pole_pairs=count(pole_pairs, "pole_pairs", most=1000),
            inertia=positive(inertia, "inertia"),
        )

    def _save(self) -> dict[str, Any]:
        return asdict(self)

    def _load(self, saved: dict[str, Any], version: int) -> None:
        Motor.__init__(self, **saved)


def require_motor(motor: object) -> Motor:
    if not isinstance(motor, Motor):
        raise TypeError(f"motor is a {type(motor).__name__}, but it must be a recurva.motor.Motor")
    return motor


def _checked_inductance(inductance: object) -> tuple[float, float]:
    values = real_array(inductance, "inductance")
    if values.shape not in ((), (2,)):
        raise ValueError(f"inductance has shape {values.shape}, but it must be one value or (d, q)")
    d, q = (positive(values.flat[index], "inductance") for index in (0, -1))
    if max(d / q, q / d) > _MOST_SALIENCY:
        raise ValueError(
            f"inductance is ({d:g}, {q:g}), but d and q must lie within a factor of {_MOST_SALIENCY}; "
            "both are in H"
        )
    return d, q
