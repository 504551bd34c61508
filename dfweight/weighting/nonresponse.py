"""The weighting-class adjustment for nonresponse and unknown eligibility (equation 25)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfweight.sample.response import Response
from dfweight.weighting.steps import Redistribute, quotient


@dataclass(frozen=True)
class NonresponseAdjustment(Redistribute):
    name = "nonresponse"
    kinds = 4
    response: Response

    @classmethod
    def of(cls, response: Response) -> "NonresponseAdjustment":
        return cls(response.cell, len(response.classes) + 1, response)

    def factors(self, sums: NDArray[Any]) -> NDArray[Any]:
        respondents, nonrespondents, ineligible, unknown = sums
        eligible = respondents + nonrespondents
        factors = np.zeros_like(sums)
        factors[0] = (1 + quotient(unknown, eligible + ineligible)) * quotient(eligible, respondents)
        return factors

    def stranded(self, kind: int, group: int) -> str:
        return f"{self.response.class_name(group)} is left without a respondent."
