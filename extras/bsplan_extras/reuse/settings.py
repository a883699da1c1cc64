"""The options of `reuse`."""

from dataclasses import dataclass
from typing import Any

from bsplan import checks
from bsplan.methods.settings import Settings
from bsplan_extras.antennas import Sectors

MOST_ERROR_DB = 50


@dataclass(frozen=True)
class ReuseSettings(Settings):
    """The options that `reuse` takes beyond those of the paper's methods.

    Attributes:
        simulator_error_db: the standard deviation of a link's simulated gain about its true one.
            It is the error that is the same in every run, as a ray tracer's is.
        antennas: one `Sectors` for all stations, or a list with a `Sectors` or None for each.
    """

    simulator_error_db: float | None = None
    antennas: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (given := self.simulator_error_db) is not None:
            error_db = checks.number("simulator_error_db", given, at_least=0, at_most=MOST_ERROR_DB)
            vars(self)["simulator_error_db"] = error_db
        if self.antennas is None or isinstance(self.antennas, Sectors):
            return
        if not isinstance(self.antennas, list | tuple) or not all(
            each is None or isinstance(each, Sectors) for each in self.antennas
        ):
            raise ValueError(
                "antennas must be a bsplan.Sectors(...), or a list with one for each station and "
                f"None for an isotropic antenna, not {self.antennas!r}."
            )
        vars(self)["antennas"] = tuple(self.antennas)
