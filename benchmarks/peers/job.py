"""A workload's config as the Python peers need it: plain margins, with the four domains as one more."""

import json
from pathlib import Path

CONFIG = json.loads(Path("config.yaml").read_text())
_OVERLAP = CONFIG["overlap_size"]
_SIZES = [frame["size"] for frame in CONFIG["frames"].values()]
MARGINS = {
    control["by"][0]: {int(label): total for label, total in control["totals"].items()}
    for control in CONFIG["controls"]
}
# part = 2·(drawn by cell) + (on both frames)
MARGINS["part"] = {0: _SIZES[0] - _OVERLAP, 1: _OVERLAP / 2, 2: _SIZES[1] - _OVERLAP, 3: _OVERLAP / 2}
