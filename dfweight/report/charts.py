"""The geometry of the plots. Templates draw them as inline SVG in percent, so they fit any width."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from dfweight.report.formats import compact

_MARGIN = 7  # percent, kept free for the outer labels


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    def at(self, value: float) -> str:
        share = min(max((value - self.low) / (self.high - self.low), -0.05), 1.05)
        return f"{_MARGIN + (100 - 2 * _MARGIN) * share:.2f}%"

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Two to five round values, with their labels."""
        span = self.high - self.low
        power = 10 ** math.floor(math.log10(span / 4))
        step = next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) < 5)
        values = [index * step for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(value, compact(value, max(abs(self.low), abs(self.high)))) for value in values]


def axis(*groups: Iterable[float | None]) -> Axis:
    """An axis that covers all values that exist."""
    values = [value for group in groups for value in group if value is not None] or [0.0]
    low, high = min(values), max(values)
    if high - low <= 1e-7 * abs(high):
        room = abs(high) / 20 or 1
        return Axis(low - room, high + room)
    return Axis(low, high)
