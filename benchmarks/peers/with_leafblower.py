"""Rakes the workload in the working directory with leafblower."""

import leafblower
import pandas as pd
from job import MARGINS

frames = [pd.read_csv(f"{name}.csv") for name in ("landline", "cell")]
rows = pd.concat([frame.assign(by_cell=index) for index, frame in enumerate(frames)], ignore_index=True)
dual = rows.has_landline & rows.has_cell
rows["part"] = 2 * rows.by_cell + dual
size = sum(MARGINS["part"].values())
weights = leafblower.harvest(
    rows[list(MARGINS)],
    {name: {str(label): total / size for label, total in totals.items()} for name, totals in MARGINS.items()},
    start_weights=(rows.d / (1 + dual)).to_numpy(),
    max_weight=1e6,
    convergence={"absolute": 1e-9},
    attach_weights=False,
)["weights"]
rows["weight"] = weights * size / weights.sum()
rows.to_csv("peer/weights.csv", index=False)
