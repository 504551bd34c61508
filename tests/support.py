"""Small surveys for the tests, and ways to run them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import dfweight

ROOT = Path(__file__).parent.parent
DISTANCES = [
    {"distance": "linear"},
    {"distance": "raking"},
    {"distance": "logit", "bounds": [0.2, 5]},
    {"distance": "kullback-leibler"},
]


def random_frames(seed, rows=(60, 40), names="AB"):
    """Stratified, clustered samples with unequal weights. Column `in<NAME>` says who is on each frame."""
    random = np.random.default_rng(seed)
    data = {}
    for name, size in zip(names, rows, strict=True):
        x = random.gamma(6, 2, size)
        frame = pd.DataFrame(
            {
                "h": np.arange(size) % 3,
                "psu": np.arange(size) // 3 % 5,
                "d": random.uniform(10, 30, size),
                "p_other": random.uniform(0.02, 0.1, size),
                "sex": random.permutation(np.resize(["f", "m"], size)),
                "age": random.permutation(np.resize(["young", "mid", "old"], size)),
                "x": x,
                "y": 3 * x + random.normal(20, 6, size),
            }
        )
        for other in names:
            frame[f"in{other}"] = 1 if other == name else random.permutation(np.arange(size) % 2)
        data[name] = frame
    return data


def frames_config(data, **design):
    return {
        name: {
            "weight": "d",
            "overlap": {other: {"column": f"in{other}", "probability": "p_other"} for other in data if other != name},
            **design,
        }
        for name in data
    }


def stacked(data):
    rows = pd.concat([frame.assign(frame=name) for name, frame in data.items()], ignore_index=True)
    return rows.assign(frames=sum(rows[f"in{name}"] for name in data))


def reachable_controls(data, seed=0, spread=0.15):
    """Margins and a frame total that some weights near the base weights meet."""
    rows = stacked(data)
    true = rows.d / rows.frames * np.random.default_rng(seed).uniform(1 - spread, 1 + spread, len(rows))
    return [
        {"by": ["sex"], "totals": true.groupby(rows.sex).sum().to_dict()},
        {"by": ["age"], "totals": true.groupby(rows.age).sum().to_dict()},
        {"frame": "A", "sum": "x", "total": (true * rows.x * rows.inA).sum()},
    ]


def survey_config(data, design=None, **sections):
    config = {"frames": frames_config(data, **(design or {})), "controls": reachable_controls(data)}
    if len(data) > 1 and sections.get("method", "hartley") == "hartley":
        config["eta"] = "equal"
    return config | sections


def final_weights(config, data=None):
    return dfweight.calibrate(config, data=data).weights.dfw_weight.to_numpy()


def one_frame(columns, frame=None, **sections):
    """Run a survey of one frame whose weights are in column `d`."""
    config = {"frames": {"s": {"weight": "d", **(frame or {})}}, **sections}
    return dfweight.calibrate(config, data={"s": pd.DataFrame(columns)})


def write_survey(folder, data, config):
    """Write the frames as CSV files with a config beside them, and return the config's path."""
    config = json.loads(json.dumps(config))
    for name, frame in data.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
        config["frames"][name]["file"] = f"{name}.csv"
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path
