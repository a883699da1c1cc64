"""The options of `reuse`."""

from dataclasses import dataclass
from typing import Any

from bsplan import checks, plugins
from bsplan.methods.settings import Settings
from bsplan_extras.antennas import Sectors
from bsplan_extras.maps.roofs import Roofs

MOST_ERROR_DB = 50
LIMITS: dict[str, dict[str, float]] = {
    "simulator_error_db": {"at_least": 0, "at_most": MOST_ERROR_DB},
    "target": {},
    "max_cost": {"at_least": 0},
    "time_limit_s": {"at_least": 0},
}


@dataclass(frozen=True)
class ReuseSettings(Settings):
    """The options that `reuse` takes beyond those of the paper's methods.

    Attributes:
        simulator_error_db: the standard deviation of a link's simulated gain about its true one.
            It is the error that is the same in every run, as a ray tracer's is.
        antennas: one `Sectors` for all stations, or a list with a `Sectors` or None for each.
        target: find the cheapest design whose value reaches this.
        max_cost: find the best design that costs no more than this.
        time_limit_s: for the solver that proves a design best in "signal_coverage"; 10 by default.
        prior: a `Roofs`, or any fast function like a simulator, or its "module:name". It helps to
            choose what to simulate, and costs no budget.
    """

    simulator_error_db: float | None = None
    antennas: Any = None
    target: float | None = None
    max_cost: float | None = None
    time_limit_s: float | None = None
    prior: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, limits in LIMITS.items():
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = checks.number(name, given, **limits)
        prior = vars(self)["prior"] = plugins.load("prior", self.prior)
        if isinstance(prior, type) or not (callable(prior) or isinstance(prior, Roofs | None)):
            raise ValueError(
                "prior must be a function from positions to gain maps in dB, like a simulator, or "
                f"a bsplan.Roofs(height_m, lower, cell_m), not a {type(prior).__name__}."
            )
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

    def as_options(self) -> dict[str, Any]:
        """A prior changes no answer, so a study that gains or loses one keeps its question."""
        return {name: value for name, value in super().as_options().items() if name != "prior"}
