"""How far to go along a Newton step."""

import numpy as np

from dfweight.calibration.problem import Problem
from dfweight.support.arrays import Floats
from dfweight.support.structs import struct

_MOST_TRIALS = 120
_LONGEST_STEP = 1e15


@struct
class Step:
    change: Floats  # of λ
    descent: float  # how steeply the dual falls along it
    longest: float = np.inf  # the multiple of it up to which the dual has no kink


def line_search(problem: Problem, z: Floats, g: Floats, step: Step) -> tuple[Floats, Floats, float] | None:
    """Move along the step to where the dual's slope is near zero. Returns z, g and the multiple of the step.

    Slopes keep their digits next to the solution, where differences of the dual itself are all rounding.
    Returns None if the dual falls for ever, which means that the problem has no solution.
    """
    descent, change = step.descent, problem.x.times(step.change)
    if not 0 < descent < np.inf:
        return None
    weighted = problem.d * change
    change = problem.q * change

    def probe(length: float) -> tuple[float, tuple[Floats, Floats, float]]:
        new_z = z + length * change
        new_g = problem.g(new_z)
        slope = float(weighted @ (new_g - g)) / descent - 1
        return (slope if np.isfinite(slope) else np.inf), (new_z, new_g, length)

    short, long, length = 0.0, np.inf, 1.0
    fallback = None
    for _ in range(_MOST_TRIALS):
        slope, point = probe(length)
        # By convexity, the slopes at the middle and the end bound the change of the dual from above.
        if -0.2 <= slope <= 1e-3 or (0 < slope <= 0.2 and slope + probe(length / 2)[0] < 0):
            return point
        if slope < 0 and length == step.longest:
            return point
        if slope < 0:
            short, fallback = length, point
        else:
            long = length
        if long == np.inf:
            length = min(4 * length, step.longest)
        else:
            length = (short + long) / 2 if short or slope < 10 else long / 8
        if length > _LONGEST_STEP:
            return None
    return fallback
