"""Builds the weighting chain that a config describes."""

from dfweight._phrases import count
from dfweight.config.loading import Config
from dfweight.findings import Findings
from dfweight.sample.records import Records
from dfweight.sample.sample import Sample
from dfweight.tables.inputs import Inputs
from dfweight.weighting.chain import Chain
from dfweight.weighting.combining import equal_shares, hartley_shares, hartley_step, single_frame_step
from dfweight.weighting.constraints import build_constraints
from dfweight.weighting.targets import known_sizes, read_targets, refuse_negative_domains


def plan_chain(config: Config, sample: Sample, records: Records, inputs: Inputs, findings: Findings) -> Chain:
    """Faults go to `findings`. If there are any, the chain has stand-ins and must not be run."""
    settings = config.settings
    sample_is_sound = not findings.errors
    controls = read_targets(config, sample, inputs, findings)
    sizes = known_sizes(controls, sample)
    shares = None
    if settings.method == "hartley":
        shares = equal_shares(sample)
        if sample_is_sound:
            with findings.attempt():
                refuse_negative_domains(sizes, sample)
                shares = hartley_shares(sample, settings.eta, sizes)
        combine = hartley_step(sample, shares)
    else:
        with findings.attempt():
            refuse_negative_domains(sizes, sample)
        combine = single_frame_step(sample, findings)
    active = combine.factors > 0
    if not active.all():
        findings.warn(
            f"{count(int((~active).sum()), 'overlap row gets', 'overlap rows get')} weight 0, because "
            f"`eta: {settings.eta}` gives their frame no share of the overlap."
        )
    constraints = build_constraints(controls, sample, records, active, shares, findings)
    steps = (combine,) if len(sample.frame_names) > 1 else ()
    return Chain(sample, steps, constraints, settings.calibration, shares)
