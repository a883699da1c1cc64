"""The names of an earlier release, in which `reuse` was three classes. See `_moved`."""

from bsplan_extras.reuse.aiming import FIRST_RESTARTS
from bsplan_extras.reuse.method import Reuse
from bsplan_extras.reuse.settings import MOST_ERROR_DB, ReuseSettings

__all__ = ["FIRST_RESTARTS", "MOST_ERROR_DB"]

FieldReuse = Forecasting = Reuse
FieldSettings = ForecastSettings = ReuseSettings
