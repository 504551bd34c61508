"""The arms of a study: every combination that its trials list."""

from dataclasses import dataclass, replace
from itertools import product

from dfweight.config.calibration import Calibration
from dfweight.config.estimates import Variance
from dfweight.config.estimators import default_eta, uses_eta
from dfweight.config.study import Study

BASELINE = "single-frame"
NO_INFORMATION = "none"


@dataclass(frozen=True)
class Arm:
    estimator: str
    information: str
    eta: float | str | None
    calibration: Calibration
    variances: tuple[Variance, ...] = ()


def settings_text(settings: Calibration | Variance) -> str:
    """The keys that differ from their defaults."""
    changed = settings.model_dump(exclude_defaults=True, exclude={"method"})
    return ", ".join(f"{key}: {list(value) if isinstance(value, tuple) else value}" for key, value in changed.items())


def list_arms(study: Study) -> list[Arm]:
    """An arm that several trials list runs once, with the variance methods of all of them."""
    default = default_eta(len(study.frames))
    variances: dict[Arm, dict[Variance, None]] = {}
    for trial in study.trials:
        kinds = trial.information or tuple(study.information) or (NO_INFORMATION,)
        for information, estimator, eta in product(kinds, trial.estimators, trial.eta or (default,)):
            arm = Arm(estimator, information, eta if uses_eta(estimator) else None, trial.calibration)
            variances.setdefault(arm, {}).update(dict.fromkeys(trial.variance))
    return [replace(arm, variances=tuple(methods)) for arm, methods in variances.items()]
