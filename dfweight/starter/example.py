"""The synthetic phone survey of `dfweight init --example`. No row describes a real person.

The generator is numpy's `RandomState`, whose streams never change, so the totals in example.yaml stay true.
"""

from importlib import resources

import numpy as np
import pandas as pd

SEED = 2013
ADULTS = 200_000
REGIONS = {"north": 0.36, "east": 0.27, "south": 0.22, "west": 0.15}
LANDLINE_SAMPLE = {"north": 300, "east": 300, "south": 300, "west": 300}
CELL_SAMPLE = 500
AGE_GROUPS = {"18-29": 30, "30-44": 45, "45-59": 60, "60+": 200}


def example_files() -> dict[str, str]:
    random = np.random.RandomState(SEED)
    files = {f"{name}.csv": as_csv(table) for name, table in phone_survey(adults(random), random).items()}
    return files | {"config.yaml": resources.files(__package__).joinpath("example.yaml").read_text(encoding="utf-8")}


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.9g", lineterminator="\n")


def adults(random: np.random.RandomState) -> pd.DataFrame:
    """A population in which the young have only cell phones, the old only landlines, and spending follows both."""
    age = (18 + 72 * random.beta(1.3, 1.9, ADULTS)).astype(int)
    people = pd.DataFrame(
        {
            "id": [f"{number:06d}" for number in range(1, ADULTS + 1)],
            "region": random.choice(list(REGIONS), ADULTS, p=list(REGIONS.values())),
            "sex": random.choice(["female", "male"], ADULTS, p=[0.51, 0.49]),
            "age": age,
            "age_group": np.array(list(AGE_GROUPS))[np.searchsorted(list(AGE_GROUPS.values()), age, "right")],
        }
    )
    cell_only = random.rand(ADULTS) < 0.55 - 0.006 * (age - 18)
    landline_only = ~cell_only & (random.rand(ADULTS) < 0.10 + 0.006 * (age - 18))
    people["has_landline"] = (~cell_only).astype(int)
    people["has_cell"] = (~landline_only).astype(int)
    people["income"] = random.lognormal(7.4 + 0.15 * (people.sex == "male") - 0.2 * landline_only, 0.4).round()
    people["call_minutes"] = (random.gamma(4, 60 - 0.5 * (age - 18)) * people.has_cell).round()
    keen = 1.4 - 0.012 * (age - 18) + 0.15 * cell_only
    people["spend"] = (0.03 * people.income * keen * random.lognormal(0, 0.3, ADULTS)).round(2)
    people["cinema"] = np.where(random.rand(ADULTS) < 0.4 * keen, "yes", "no")
    return people


def phone_survey(people: pd.DataFrame, random: np.random.RandomState) -> dict[str, pd.DataFrame]:
    """A landline sample stratified by region, a simple cell sample, and the population's totals."""
    on_landline, on_cell = people.has_landline == 1, people.has_cell == 1
    region_sizes = people[on_landline].region.value_counts()
    people = people.assign(
        p_landline=(people.region.map(pd.Series(LANDLINE_SAMPLE) / region_sizes)).where(on_landline).round(9),
        p_cell=pd.Series(CELL_SAMPLE / on_cell.sum(), people.index).where(on_cell).round(9),
    )
    landline = [
        people[on_landline & (people.region == region)].sample(size, random_state=random)
        for region, size in LANDLINE_SAMPLE.items()
    ]
    return {
        "landline": pd.concat(landline),
        "cell": people[on_cell].sample(CELL_SAMPLE, random_state=random),
        "landline_age": totals(people[on_landline], "age_group"),
        "cell_age": totals(people[on_cell], "age_group"),
        "sex_by_age": totals(people, "sex", "age_group"),
    }


def totals(units: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return units.groupby(list(columns)).size().reset_index(name="total")
