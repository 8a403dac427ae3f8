"""A variable of a job: what is scored, and against which observations."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from xwscore.jobs.config.distributions import DistributionSpec
from xwscore.jobs.config.tables import JobTable


@dataclass(frozen=True)
class Variable:
    """A forecast variable and its observations. Without a name, it is the only one there is."""

    name: str
    obs_name: str | None = None
    obs_scale: float | None = None
    obs_offset: float | None = None
    distribution: DistributionSpec | None = None

    @classmethod
    def parse(cls, table: JobTable) -> Variable:
        """The variable in one table of ``variables``."""
        table.allow([field.name for field in dataclasses.fields(cls)])
        if has_family := "distribution" in table.values:
            table.require("name")
        table.where = f"the variable {table.get('name', str, '')!r}".removesuffix(" ''")
        return cls(
            table.get("name", str, ""),
            table.get("obs_name", str),
            table.get("obs_scale", float),
            table.get("obs_offset", float),
            DistributionSpec.parse(table.table("distribution")) if has_family else None,
        )

    @property
    def sources(self) -> list[str]:
        """The variables of the forecast files that it is made of."""
        return [self.name] if self.distribution is None else self.distribution.variables

    @property
    def observed(self) -> str:
        """The variable of the observation files."""
        return self.obs_name or self.name
