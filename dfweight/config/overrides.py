"""The choices that `dfweight variance` takes from its command line."""

from collections.abc import Sequence
from typing import Any

from dfweight.config.estimates import METHODS_OF_KEY
from dfweight.config.loading import Config


def overridden(
    config: Config, method: str | None, totals: Sequence[str], means: Sequence[str], by: Sequence[str]
) -> Config:
    """The config with the command line's choices in place of its own. Keys of other methods are dropped."""
    tree = config.document.tree
    if method is not None:
        written = tree.get("variance") or {}
        kept = {key: value for key, value in written.items() if method in METHODS_OF_KEY.get(key, (method,))}
        config = config.edited(variance=kept | {"method": method})
    asked = [{"total": column} for column in totals] + [{"mean": column} for column in means]
    if asked or by:
        estimates = asked or tree.get("estimates") or []
        config = config.edited(estimates=[_broken_down(estimate, by) for estimate in estimates])
    return config


def _broken_down(estimate: dict[str, Any], by: Sequence[str]) -> dict[str, Any]:
    """`versus` belongs to the breakdown, and goes with it unless the new one has its columns too."""
    versus = estimate.get("versus") or {}
    return estimate | {"by": list(by), "versus": versus if set(versus) <= set(by) else None}
