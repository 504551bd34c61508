"""The names of the estimators that `compare` and `simulate` know."""

from typing import get_args

from dfweight.config.calibration import DistanceName

OPTIMAL = ("hartley-optimal", "fuller-burmeister")
VARIABLE_DEPENDENT = (*OPTIMAL, "pel")
CLASSICAL = ("hartley", *OPTIMAL, "single-frame", "raking-ratio", "pml", "pel")
CALIBRATED = {
    f"calibration-{method}-{distance}": (method, distance)
    for method in ("hartley", "single-frame")
    for distance in get_args(DistanceName)
}
ESTIMATORS = (*CLASSICAL, *CALIBRATED)


def is_single_frame(name: str) -> bool:
    return "single-frame" in name or name == "raking-ratio"


def uses_eta(name: str) -> bool:
    return not is_single_frame(name) and name not in (*OPTIMAL, "pml")


def default_eta(frames: int) -> str:
    return "skinner-rao" if frames == 2 else "effective-size"
