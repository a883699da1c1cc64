"""Running a simulator on a study's requests."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from bsplan import checks
from bsplan.checks import Array
from bsplan.study.desk import Desk
from bsplan.study.records import InvalidSite, Request

if TYPE_CHECKING:
    from bsplan.study.study import Study

MAX_INVALID_IN_A_ROW = 200  # a box never runs out of positions to refuse


@dataclass
class Run:
    """One call of `Study.run`."""

    study: "Study"
    desk: Desk
    simulator: Callable[[Array], ArrayLike]
    budget: int
    retries: int
    bar: tqdm
    n_refusals: int = 0

    def in_turn(self) -> None:
        while requests := self._ask():
            for retries_left in range(self.retries, -1, -1):
                try:
                    gain_db = self.simulator(np.array([each.position for each in requests]))
                except InvalidSite as site:
                    self.accept_refusal(site, requests)
                except Exception:
                    if retries_left:
                        continue
                    raise
                else:
                    self.deliver(requests, gain_db)
                break

    def room(self) -> int:
        """How many single maps the budget still allows. Hold the study's lock."""
        return max(0, math.floor((self.budget - self.desk.log.spent) * self.desk.scenario.n_tx))

    def _ask(self) -> list[Request]:
        with self.study.locked():
            if not self.room():
                return []
            self.study.ask(self.budget)  # so that the caller may `tell` after a failure
            return self.desk.asked()[: self.room()]

    def deliver(self, requests: list[Request], gain_db: ArrayLike) -> None:
        """Maps that are refused took just as long to make, so they go with the error."""
        try:
            self.study.deliver([each.id for each in requests], gain_db)
        except BaseException as error:
            vars(error)["gain_db"] = gain_db
            error.add_note("The simulator's output is this error's .gain_db.")
            if folder := self.desk.folder:
                with suppress(Exception):
                    kept = folder.keep_rejected(requests[0].id, checks.array("", gain_db))
                    error.add_note(f"It is also in {kept}: mend it, and tell or deliver it.")
            raise
        self.n_refusals = 0
        self.bar.update(int(self.desk.log.spent) - self.bar.n)

    def accept_refusal(self, site: InvalidSite, requests: list[Request]) -> None:
        centre = checks.array("position", site.position).ravel()
        radius_m = checks.number("radius_m", site.radius_m, at_least=0)
        asked = [each.position for each in requests if each.position.shape == centre.shape]
        if not any(np.linalg.norm(position - centre) <= radius_m for position in asked):
            raise ValueError(
                f"The simulator called {site.position} invalid, but was not asked for it. "
                "Raise InvalidSite with one of the positions asked."
            ) from site
        self.study.mark_invalid(centre, radius_m)
        self.n_refusals += 1
        if self.n_refusals >= MAX_INVALID_IN_A_ROW:
            raise ValueError(
                f"The simulator called {self.n_refusals} positions in a row invalid. Shrink the "
                "regions, exclude zones or give InvalidSite a larger radius_m; or run again."
            ) from site
