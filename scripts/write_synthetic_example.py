"""Rewrites the tables of configs/company-network from `jaxinv.synthetic_problem`'s defaults."""

from pathlib import Path

from jaxinv._problem.synthetic import synthetic_tables

folder = Path(__file__).parent.parent / "configs" / "company-network"
for name, table in synthetic_tables(parts=1451, locations=19, mains=4, groups=27, seed=0).items():
    table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
