"""Builds a weighting chain from a recipe, and reads the recipe that a config describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dfweight._arrays import Floats
from dfweight._phrases import count
from dfweight.config.calibration import Calibration
from dfweight.config.loading import Config
from dfweight.errors import DataError
from dfweight.findings import Findings
from dfweight.sample.records import Records
from dfweight.sample.sample import Sample
from dfweight.tables.inputs import Inputs
from dfweight.weighting.agreement import agreement_parts
from dfweight.weighting.chain import Chain
from dfweight.weighting.combining import equal_shares, hartley_shares, hartley_step, single_frame_step
from dfweight.weighting.constraints import control_parts, join_parts
from dfweight.weighting.pml import pml_step
from dfweight.weighting.sizes import KnownSizes
from dfweight.weighting.steps import Step
from dfweight.weighting.targets import Targets, known_sizes, read_targets, refuse_negative_domains


@dataclass(frozen=True)
class Recipe:
    """An estimator. `sizes` inform the rules for η even where they are not among the `controls`."""

    method: str
    eta: float | str | None
    sizes: KnownSizes
    controls: list[Targets]
    calibration: Calibration
    agree_on: Mapping[str, Floats] = field(default_factory=dict)  # variables of `overlap_means`


def read_recipe(config: Config, sample: Sample, records: Records, inputs: Inputs, findings: Findings) -> Recipe:
    settings = config.settings
    sample_is_sound = not findings.errors
    controls = read_targets(config, sample, inputs, findings)
    sizes = known_sizes(controls, sample)
    if sample_is_sound:
        with findings.attempt():
            refuse_negative_domains(sizes, sample)
    agree_on = {}
    for column in settings.overlap_means:
        with findings.attempt():
            agree_on[column] = records.numbers(column, sample.in_overlap, required=True)
    return Recipe(settings.method, settings.eta, sizes, controls, settings.calibration, agree_on)


def plan_chain(recipe: Recipe, sample: Sample, records: Records, findings: Findings) -> Chain:
    """Faults go to `findings`. If there are any, the chain has stand-ins and must not be run."""
    steps: list[Step] = []
    shares = equal_shares(sample) if recipe.method != "single-frame" else None
    if len(sample.frame_names) > 1 and not any(isinstance(error, DataError) for error in findings.errors):
        with findings.attempt():
            steps, shares = _combining(recipe, sample, findings)
    active = np.ones(len(sample), dtype=bool) if shares is None else shares[sample.domain, sample.frame] > 0
    if not active.all():
        findings.warn(
            f"{count(int((~active).sum()), 'overlap row gets', 'overlap rows get')} weight 0, because "
            f"`eta: {recipe.eta}` gives their frame no share of the overlap."
        )
    splitting = shares if recipe.method == "hartley" else None
    parts = control_parts(recipe.controls, sample, records, active, splitting, findings)
    if recipe.agree_on and splitting is not None:
        with findings.attempt():
            parts += agreement_parts(sample, splitting, recipe.agree_on)
    return Chain(sample, tuple(steps), join_parts(parts, len(sample)), recipe.calibration, active, shares)


def _combining(recipe: Recipe, sample: Sample, findings: Findings) -> tuple[list[Step], Floats | None]:
    if recipe.method == "single-frame":
        return [single_frame_step(sample, findings)], None
    if recipe.method == "hartley":
        shares = hartley_shares(sample, recipe.eta, recipe.sizes)
        return [hartley_step(sample, shares)], shares
    step, shares = pml_step(sample, recipe.sizes)
    return [step], shares
