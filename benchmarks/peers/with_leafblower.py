"""Rakes the workload in the working directory with leafblower."""

import warnings

import leafblower
import pandas as pd
import pyarrow.csv
from job import MARGINS

warnings.filterwarnings("ignore", ".*sparse categories")
frames = [pd.read_csv(f"{name}.csv", engine="pyarrow") for name in ("landline", "cell")]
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
pyarrow.csv.write_csv(pyarrow.table(rows), "peer/weights.csv")
