"""Our method: keep every simulated map, recombine them, and learn from them where to look next."""

from bsplan_extras.reuse.method import Recombined, Reuse

__all__ = ["Recombined", "Reuse"]
