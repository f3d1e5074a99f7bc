"""What the command line asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .report import Table, progress
from .workloads import Floats, MissingData, Workload


@dataclass(frozen=True)
class Settings:
    quick: bool
    only: list[str]
    limit: float
    bbai_limit: float
    chart: Path | None
    our_limit: float = 120.0
    thorough: bool = False
    baseline: Path | None = None
    page: Path | None = None

    def wants(self, workload: Workload) -> bool:
        if self.only:
            return workload.name in self.only
        return not (self.quick and workload.slow)

    def load(
        self, workloads: Iterable[Workload], table: Table
    ) -> Iterator[tuple[Workload, Floats, Floats]]:
        """Yield the wanted workloads with their data, and tell the table of the others."""
        for workload in workloads:
            if not self.wants(workload):
                table.skip(workload.name, "not asked for")
                continue
            try:
                X, y = workload.load()
            except MissingData as reason:
                table.skip(workload.name, str(reason))
                continue
            progress(workload.name)
            yield workload, X, y

    def limit_beside(self, seconds: float) -> float:
        """Return a grid search's limit: long enough to show whether it beats this time."""
        return max(self.limit, round(2 * seconds))
