"""Settings of the estimates and of their variance."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dfweight.config.fields import Fraction, Names, Section, Text, Where

STATISTICS = ("total", "mean", "proportion", "ratio")


class Estimate(Section):
    total: Text | None = Field(default=None, description="Column to total.")
    mean: Text | None = Field(default=None, description="Column to average.")
    proportion: Text | None = Field(default=None, description="Column of labels; gives one row for each.")
    ratio: tuple[Text, Text] | None = Field(default=None, description="`[Y, X]`: the total of Y over that of X.")
    by: Names = Field(default=(), description="Columns whose labels form groups.")
    where: Where = Field(default={}, description="`{COLUMN: value or [values]}`: the subpopulation.")

    @model_validator(mode="after")
    def _one_statistic(self) -> Self:
        self.exactly_one(*STATISTICS)
        return self

    @property
    def statistic(self) -> str:
        return self.given(*STATISTICS)[0]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.ratio or (getattr(self, self.statistic),)


class Variance(Section):
    method: Literal["jackknife"] = Field(default="jackknife", description="How standard errors are found.")
    center: Literal["stratum", "estimate"] = Field(
        default="stratum", description="Centre replicates on their stratum's mean, or on the full-sample estimate."
    )
    lonely_psu: Literal["fail", "certainty", "center", "merge"] = Field(
        default="fail", description="What to do with a stratum of one PSU."
    )
    failed_replicates: Literal["fail", "drop"] = Field(
        default="fail", description="What to do with a replicate that cannot be calibrated."
    )
    level: Fraction = Field(default=0.95, description="Confidence level of the intervals.")
