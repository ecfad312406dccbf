"""After a full run, compare what its jobs used with what they would ask a cluster for."""

import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "workflow" / "scripts"))

from pipeline.configuration import load_settings  # noqa: E402
from pipeline.plan import Plan  # noqa: E402
from pipeline.resources import SNAKEMAKE_MB, memory_mb, runtime_minutes  # noqa: E402


def main() -> None:
    plan = Plan(load_settings(ROOT / "config" / "config.yaml", map(Path, sys.argv[1:]), {}))
    rows = []
    for stage in ("mesh", "quadrature", "assembly", "solve", "condition", "stability"):
        for path in Path(plan.results, "benchmarks", stage).glob("*/*.tsv"):
            study, used = plan.studies[path.parent.name], pd.read_csv(path, sep="\t").iloc[0]
            memory = (used["max_rss"] + SNAKEMAKE_MB) / memory_mb(
                stage, study, path.stem, attempt=1
            )
            time = used["s"] / 60 / runtime_minutes(stage, study, path.stem, attempt=1)
            rows.append({"stage": stage, "memory": memory, "time": time})
    shares = pd.DataFrame(rows).groupby("stage", sort=False).agg(["median", "max"])
    print("Share of the first request that jobs used:", shares.round(2), sep="\n")
    sys.exit(bool((shares > 1).any(axis=None)))


if __name__ == "__main__":
    main()
