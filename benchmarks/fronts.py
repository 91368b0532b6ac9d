"""Our least cost at points spread over a published front of cost against resilience, as a Markdown table.

    python -m benchmarks.fronts STUDY FRONT.csv --points 8 --time-limit 20

The front has the columns cost and resilience. Each of our runs begins afresh, and is asked for the point's index.
"""

import argparse

import numpy as np
import pandas as pd

import wdn_epanet as wdn


def spread(front: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the points that are nearest to evenly spaced indices, from the front's least to its greatest."""
    wanted = np.linspace(front["resilience"].min(), front["resilience"].max(), count)
    return front.iloc[np.unique(np.abs(front["resilience"].to_numpy() - wanted[:, None]).argmin(axis=1))]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("front")
    parser.add_argument("--points", type=int, default=8)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args(arguments)
    study = wdn.Study.load(asked.study)
    print("| Index | Published | Ours | Difference | Proven gap |\n|---|---|---|---|---|")
    for point in spread(pd.read_csv(asked.front), asked.points).itertuples():
        case = study.with_values({"limits.min_resilience": point.resilience})
        result = wdn.design(case, gap_percent=0.01, time_limit=asked.time_limit, workers=asked.workers)
        ours = f"{result.status} | |"
        if result.cost is not None:
            ours = f"{result.cost:,.0f} | {result.cost / point.cost - 1:+.2%} | {result.gap_percent:.1f}%"
        print(f"| {point.resilience:.4f} | {point.cost:,.0f} | {ours} |", flush=True)


if __name__ == "__main__":
    main()
