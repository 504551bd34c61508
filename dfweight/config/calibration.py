"""Settings of the calibration step."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dfweight.config.fields import Bounds, Fraction, KeyFault, Section

_ALIASES = {"euclidean": "linear", "kl": "kullback-leibler"}
DistanceName = Literal["linear", "raking", "logit", "kullback-leibler"]


class Calibration(Section):
    distance: Annotated[
        DistanceName,
        BeforeValidator(
            lambda name: _ALIASES.get(name, name) if isinstance(name, str) else name,
            json_schema_input_type=DistanceName | Literal["euclidean", "kl"],
        ),
    ] = Field(default="linear", description="`euclidean` and `kl` are aliases of the first and last.")
    bounds: Bounds = Field(default=(None, None), description="`[L, U]` on g = final / base weight; `null` is open.")
    tolerance: Fraction = Field(default=1e-10, description="Largest relative gap to a target that counts as met.")
    max_iterations: int = Field(default=100, ge=1, le=100_000, description="Most Newton steps.")

    @model_validator(mode="after")
    def _bounds_fit_distance(self) -> Self:
        lower, upper = self.bounds
        if self.distance == "logit" and (lower is None or upper is None or not lower < 1 < upper):
            raise KeyFault("`logit` needs `bounds: [L, U]` with L < 1 < U.", "bounds", remedy="For example [0.3, 3].")
        if upper is not None and upper <= 0:
            raise KeyFault("the upper bound must be positive.", "bounds")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds on g, with infinities for open sides."""
        lower, upper = self.bounds
        return -math.inf if lower is None else lower, math.inf if upper is None else upper
