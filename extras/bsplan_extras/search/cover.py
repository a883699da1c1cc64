"""The choice of sites for signal coverage, as an integer program that HiGHS solves.

An *offer* is a site for one kind of station. Let x be 1 for an offer that is built, and u for one
where a station stands idle. Each kind has as many x and u as it has stations, and each site at most
one. Receivers that the same offers cover are one group, whose y is at most the sum of those x.
"""

import ctypes
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from bsplan.checks import Array
from bsplan_extras.search.screening import Indices

Found = tuple[Indices | None, float | None]  # the offers to build, and what is proven
_STDOUT = threading.Lock()


class Cover:
    """The program for offers of `kinds`, `sites` and `costs` (n,) that cover `covers` (n, n_rx).

    Args:
        counts: the stations of each offer's kind (n,).
        must: (n,) whether all stations of its kind are built.
        seconds: for all the solving that is asked of this object.
    """

    def __init__(
        self,
        offers: tuple[Indices, Indices, Array],
        counts: Indices,
        must: NDArray[np.bool_],
        covers: NDArray[np.bool_],
        weights: Array,
        seconds: float,
    ) -> None:
        (kinds, sites, costs), n = offers, len(covers)
        _, first, kind, n_offers = np.unique(kinds, True, True, True)
        is_sure = covers[must & (n_offers[kind] == counts)].any(axis=0)
        is_open = covers.any(axis=0) & ~is_sure & (weights > 0)
        sets = np.packbits(covers[:, is_open], axis=0)
        _, firsts, group = np.unique(sets, return_index=True, return_inverse=True, axis=1)
        groups = sparse.csr_matrix(covers[:, is_open][:, firsts].T, dtype=float)
        # The solver's tolerances are absolute. It gains too if equal weights become whole numbers.
        self._per_value = float(np.count_nonzero(weights))
        self._per_cost = 2.0 ** (10 - np.frexp(costs.max())[1])
        self._sure, n_groups = float(weights @ is_sure), len(firsts)
        demand = np.bincount(group.ravel(), weights[is_open], n_groups) * self._per_value
        self._value: Array = np.concatenate([np.zeros(2 * n), demand.round(9)])
        self._cost = np.concatenate([costs * self._per_cost, np.zeros(n + n_groups)])

        site = np.argsort(np.argsort(np.unique(sites, return_index=True)[1]))
        site = site[np.unique(sites, return_inverse=True)[1]]  # numbered as they first appear
        of_kind, at_site = (sparse.csr_matrix((np.ones(n), (k, range(n)))) for k in (kind, site))
        blocks = [[of_kind, of_kind, None], [at_site, at_site, None]]
        blocks += [[-groups, None, sparse.identity(n_groups)], [np.ones((1, n)), None, None]]
        upper = np.concatenate([counts[first], np.ones(site.max() + 1), np.zeros(n_groups), [n]])
        lower = np.concatenate([counts[first], np.full(len(upper) - len(first) - 1, -np.inf), [1]])
        self._rules = optimize.LinearConstraint(sparse.bmat(blocks), lower, upper)
        self._most = np.concatenate([np.ones(n), ~must, np.ones(n_groups)])
        self._n, self._deadline = n, time.monotonic() + seconds

    def cheapest(self, value: float) -> Found:
        """The offers that reach `value` at the least cost; and a cost below which none do."""
        needed = optimize.LinearConstraint(self._value, (value - self._sure) * self._per_value)
        offers, bound = self._solve(self._cost, needed)
        return offers, None if bound is None else bound / self._per_cost

    def best(self, cost: float) -> Found:
        """The offers that cover the most within `cost`; and a value that none pass."""
        allowed = optimize.LinearConstraint(self._cost, ub=cost * self._per_cost)
        offers, bound = self._solve(-self._value, allowed)
        return offers, None if bound is None else self._sure - bound / self._per_value

    def _solve(self, loss: Array, limit: optimize.LinearConstraint) -> Found:
        if (seconds := self._deadline - time.monotonic()) <= 0:
            return None, None
        with _without_chatter():
            found = optimize.milp(
                loss,
                integrality=np.arange(len(loss)) < self._n,
                bounds=optimize.Bounds(0, self._most),
                constraints=[self._rules, limit],
                options={"time_limit": seconds, "mip_rel_gap": 0},
            )
        if found.x is None:
            return None, None
        bound = found.mip_dual_bound if np.isfinite(found.mip_dual_bound) else None
        return np.flatnonzero(found.x[: self._n] > 0.5), bound


@contextmanager
def _without_chatter() -> Iterator[None]:
    """Hold back the standard output, and pass it on without the lines that HiGHS prints unasked."""
    with _STDOUT, tempfile.TemporaryFile() as held, open(os.dup(1), "wb") as real:
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
            os.dup2(real.fileno(), 1)
            held.seek(0)
            real.writelines(line for line in held if not line.startswith(b"Highs"))
