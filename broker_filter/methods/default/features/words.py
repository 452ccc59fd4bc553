"""How a feature's value is put in an astronomer's words."""

import math
from collections.abc import Callable
from typing import NamedTuple, get_type_hints


class Words(NamedTuple):
    """Each field of a family of features is annotated with one."""

    template: str
    """A statement, with a place for the quantity."""
    quantity: Callable[[float], float] = float
    """From the feature's value, which is mostly a logarithm, to the quantity that is stated."""
    if_negative: str | None = None
    """The statement for a negative quantity, with a place for its size."""
    if_zero: str | None = None
    """Without one, a value of exactly 0 was not measured, and nothing is said of it."""

    def can_state(self, value: float) -> bool:
        return value != 0 or self.if_zero is not None

    def state(self, value: float) -> str:
        if value == 0 and self.if_zero is not None:
            return self.if_zero
        quantity = self.quantity(value)
        if quantity < 0 and self.if_negative:
            return self.if_negative.format(-quantity)
        return self.template.format(quantity)

    def of(self, subject: str) -> "Words":
        """For a family that describes several things, each called SUBJECT in its statements."""
        if_negative = self.if_negative and self.if_negative.replace("SUBJECT", subject)
        return self._replace(template=self.template.replace("SUBJECT", subject), if_negative=if_negative)


def words_of(family: type) -> dict[str, Words]:
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(family, include_extras=True).items()}


def exp_less(constant: float) -> Callable[[float], float]:
    """The inverse of ln(constant + quantity)."""
    return lambda value: max(0.0, math.exp(value) - constant)


def delta_chi2(value: float) -> float:
    """The inverse of arcsinh(Δχ² / 2), with errors scaled to the best fit's scatter."""
    return 2 * math.sinh(value)
