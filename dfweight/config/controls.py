"""Settings of a control: a scope, a quantity, a breakdown and its targets."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from dfweight.config.fields import ByLabel, KeyFault, Names, Section, SomeNames, Text, by_label
from dfweight.config.frames import Read


def _errors_or_column(value: Any) -> Any:
    if isinstance(value, str) and value[:1].isalpha():
        return "se" if value == "true" else value
    errors = by_label(value)
    for labels, error in errors.items():
        if error < 0:
            raise KeyFault(f"a standard error cannot be negative, found {error:g}.", *labels)
    return errors


_ErrorsOrColumn = BeforeValidator(_errors_or_column, json_schema_input_type=float | str | dict[str, Any])


class Control(Section):
    name: Text | None = Field(default=None, description="What messages and the report call the control.")
    frame: Text | None = Field(default=None, description="Scope: units on this frame, whichever sample drew them.")
    domain: SomeNames | None = Field(default=None, description="Scope: units on exactly these frames.")
    sum: Text | None = Field(default=None, description="Quantity: this column's total. Default: a count of units.")
    by: Names = Field(default=(), description="Columns; there is one target for each combination of their labels.")
    total: float | None = Field(default=None, description="The target, when there is no `by`.")
    totals: ByLabel | None = Field(default=None, description="Targets by label, nested in the order of `by`.")
    file: Text | None = Field(default=None, description="A table of targets, with the `by` columns and `total`.")
    read: Read = Field(default_factory=Read, description="Overrides what is detected about `file`.")
    se: Annotated[dict[tuple[str, ...], float] | str, _ErrorsOrColumn] | None = Field(
        default=None, description="Standard errors, shaped like the targets. For a `file`: a column, by default `se`."
    )
    covariance: Text | None = Field(default=None, description="A file with the covariance matrix of the targets.")
    split: bool = Field(default=True, description="Under `hartley`, split an overlap domain's target by the shares.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self.at_most_one("frame", "domain")
        self.exactly_one("total", "totals", "file")
        self.at_most_one("se", "covariance")
        if isinstance(self.se, str) and not self.file:
            raise KeyFault(f"expected standard errors, found {self.se!r}; a column needs a `file`.", "se")
        if self.given("read") and not (self.file or self.covariance):
            raise KeyFault("`read` needs a `file`.", "read")
        if self.split and self.given("split") and len(self.domain or ()) < 2:
            raise KeyFault("only a control on a `domain` of several frames can be split.", "split")
        if self.by and self.total is not None:
            raise KeyFault("`by` needs a target for each label.", "total", remedy="Use `totals` or `file`.")
        if not self.by and self.totals:
            raise KeyFault("`totals` needs `by`.", "totals", remedy="Name the columns, or use `total`.")
        for labels, target in self.inline_targets.items():
            key = ("totals", *labels) if self.by else ("total",)
            if len(labels) != len(self.by):
                raise KeyFault(
                    f"this target stands under {len(labels)} label(s), and `by` has {len(self.by)} column(s).",
                    *key,
                    remedy="Nest the labels in the order of `by`.",
                )
            if target < 0 and not self.sum:
                raise KeyFault(f"a count cannot be negative, found {target:g}.", *key)
        return self

    @property
    def inline_targets(self) -> dict[tuple[str, ...], float]:
        return {(): self.total} if self.total is not None else self.totals or {}
