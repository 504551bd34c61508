"""Scopes, and which of their sizes the controls state or imply."""

from dataclasses import dataclass

import numpy as np

from dfweight._arrays import Floats, Ints, Mask
from dfweight.errors import ConfigError


@dataclass(frozen=True)
class Scope:
    """The units on all of `frames` (bits) and, if `exact`, on no other. No frames: the population."""

    frames: int = 0
    exact: bool = False

    def holds(self, domain: Ints) -> Mask:
        if not self.frames:
            return domain > 0
        inside: Mask = domain == self.frames if self.exact else domain & self.frames == self.frames
        return inside


class KnownSizes:
    """Stated sizes as linear equations in the sizes of the sample's domains. The first statement wins."""

    def __init__(self, domains: list[int]) -> None:
        self._domains = np.array(domains)
        self._equations: Floats = np.zeros((0, len(domains)))
        self._inverse: Floats = self._equations.T
        self._sizes: list[float] = []
        self._names: list[str] = []

    def state(self, scope: Scope, size: float, name: str) -> None:
        if self._combination(scope) is None:
            self._equations = np.vstack([self._equations, scope.holds(self._domains)])
            self._inverse = np.linalg.pinv(self._equations)
            self._sizes.append(size)
            self._names.append(name)

    def size(self, scope: Scope) -> float | None:
        combination = self._combination(scope)
        return None if combination is None else float(combination @ self._sizes)

    def of_frames(self, frames: int) -> list[float]:
        known = [size for frame in range(frames) if (size := self.size(Scope(1 << frame)))]
        if len(known) < frames:
            raise ConfigError("it needs the `size` of every frame.")
        return known

    def sources(self, scope: Scope) -> dict[str, float]:
        """The stated sizes from which this one follows."""
        combination = self._combination(scope)
        used = [] if combination is None else np.flatnonzero(combination).tolist()
        return {self._names[index]: self._sizes[index] for index in used}

    def _combination(self, scope: Scope) -> Floats | None:
        wanted = scope.holds(self._domains).astype(float)
        combination: Floats = (wanted @ self._inverse).round(12)
        return combination if np.abs(combination @ self._equations - wanted).max(initial=0) < 1e-8 else None
