"""NetworkGMM on the alcohol use and friendships of 50 pupils, over three waves.

Usage: python -m benchmarks.friendships FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import spreg_panel as sp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    data, links = pd.read_csv(folder / "panel.csv"), pd.read_csv(folder / "friendships.csv")
    pupils, waves = pd.Index(data.pupil.unique()), {}
    for wave, pairs in links.groupby("wave"):
        waves[wave] = np.zeros((len(pupils), len(pupils)))
        waves[wave][pupils.get_indexer(pairs.focal), pupils.get_indexer(pairs.neighbor)] = 1
    keys = {"entity": "pupil", "time": "wave", "w_ids": pupils, "standardize": "row"}
    for options in ({}, {"collapse": False}):
        model = sp.NetworkGMM.from_formula(
            "alcohol ~ smoking + slag(smoking)",
            data,
            sp.TimeVarying(waves),
            effects="both",
            **keys,
            **options,
        )
        print(model.fit().summary())


if __name__ == "__main__":
    main()
