"""Writes the synthetic sample data in this folder: `python sample_data/make.py [FOLDER]`.

No row describes a real person. The generator is numpy's `RandomState`, whose streams never change.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ADULTS = 200_000
REGIONS = {"north": 0.36, "east": 0.27, "south": 0.22, "west": 0.15}
LANDLINE_SAMPLE = {"north": 300, "east": 300, "south": 300, "west": 300}
CELL_SAMPLE = 500
FARMS = 3000
AGE_GROUPS = {"18-29": 30, "30-44": 45, "45-59": 60, "60+": 200}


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


def farms(random: np.random.RandomState) -> pd.DataFrame:
    """A population on three frames: an area frame that has every farm, a census list and a subsidy register."""
    hectares = random.lognormal(3, 0.7, FARMS).round(1)
    table = pd.DataFrame(
        {
            "id": np.arange(1, FARMS + 1),
            "region": np.repeat(list(REGIONS), FARMS // len(REGIONS)),
            "segment": np.arange(FARMS) // 5 + 1,
            "kind": random.choice(["crops", "livestock", "mixed"], FARMS, p=[0.5, 0.3, 0.2]),
            "hectares": hectares,
            "sales": (hectares * random.lognormal(0.8, 0.3, FARMS)).round(1),
            "on_area": 1,
        }
    )
    table["on_list"] = (random.rand(FARMS) < hectares / (hectares + 15)).astype(int)
    table["on_register"] = (random.rand(FARMS) < np.where(table.kind == "crops", 0.55, 0.3)).astype(int)
    return table


def farm_survey(table: pd.DataFrame, random: np.random.RandomState) -> dict[str, pd.DataFrame]:
    """15 area segments in each region, and simple samples of the list and the register."""
    segments = table[["region", "segment"]].drop_duplicates()
    drawn = segments.groupby("region").sample(15, random_state=random).segment
    samples = [table[table.segment.isin(drawn)].assign(drawn_by="area", weight=len(segments) / len(drawn))]
    for frame, size in (("list", 200), ("register", 150)):
        listed = table[table[f"on_{frame}"] == 1]
        samples.append(listed.sample(size, random_state=random).assign(drawn_by=frame, weight=len(listed) / size))
    return {"farm_population": table, "farms": pd.concat(samples)}


def household_survey(random: np.random.RandomState) -> dict[str, pd.DataFrame]:
    """Households by region from a register, with a row for each registered adult whatever the outcome."""
    rows = []
    for household in range(1, 801):
        region = list(REGIONS)[(household - 1) // 200]
        urban = random.rand() < 0.6
        address = {
            "household": household,
            "region": region,
            "area": "urban" if urban else "rural",
            "weight": REGIONS[region] * 100_000 / 200,
            "status": random.choice(
                ["interview", "refusal", "moved abroad", "no contact"],
                p=[0.62, 0.22, 0.06, 0.10] if urban else [0.76, 0.12, 0.08, 0.04],
            ),
        }
        for _ in range(random.choice([1, 2, 3, 4], p=[0.3, 0.45, 0.17, 0.08])):
            age = int(18 + 72 * random.beta(1.3, 1.9))
            sex, income = random.choice(["female", "male"]), round(random.lognormal(7.4, 0.4))
            answers = {"sex": sex, "age": age, "income": income}
            rows.append(address | (answers if address["status"] == "interview" else {}))
    return {"households": pd.DataFrame(rows)}


def totals(units: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return units.groupby(list(columns)).size().reset_index(name="total")


def main(folder: Path) -> None:
    random = np.random.RandomState(2013)
    tables = phone_survey(adults(random), random) | farm_survey(farms(random), random) | household_survey(random)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.9g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
