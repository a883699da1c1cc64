"""One BO step in each stack, on the inner problem: powers for one random placement."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch import constraints, kernels, likelihoods, means, mlls, priors
from optuna_integration import BoTorchSampler

import bsplan
from bsplan import bo
from bsplan.bo.algorithm import Cube
from bsplan.bo.model import NOISE_RATE, NOISE_SHAPE
from bsplan.checks import Array
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator

N_INIT, N_STEPS = 8, 50
Function = Callable[[Array], float]


def authors_candidates(
    x: torch.Tensor, y: torch.Tensor, _constraints: Any, bounds: torch.Tensor, _pending: Any
) -> torch.Tensor:
    """Unscaled RBF in BoTorch 0.9.2's likelihood, and BoTorchSampler's own search for EI."""
    noise = likelihoods.GaussianLikelihood(
        priors.GammaPrior(NOISE_SHAPE, NOISE_RATE),
        constraints.GreaterThan(1e-4, transform=None, initial_value=2.0),
    )
    model = SingleTaskGP(
        x, y, likelihood=noise, covar_module=kernels.RBFKernel(), mean_module=means.ZeroMean()
    )
    fit_gpytorch_mll(mlls.ExactMarginalLogLikelihood(model.likelihood, model))
    return optimize_acqf(
        LogExpectedImprovement(model, best_f=y.max()),
        bounds,
        q=1,
        num_restarts=10,
        raw_samples=512,
        options={"batch_limit": 5, "maxiter": 200},
    )[0]


def _bsplan(search: bo.Search) -> Callable[[Function, Array, int, int], float]:
    def run(function: Function, start: Array, seed: int, n_steps: int) -> float:
        x, y = np.resize(start, (N_INIT + n_steps, start.shape[1])), np.empty(N_INIT + n_steps)
        cube, rng = Cube(x.shape[1]), generator(seed, "steps")
        for t in range(len(y)):
            if t >= N_INIT:
                x[t] = bo.next_point(x[:t], y[:t], cube, search, rng)
            y[t] = function(x[t])
        return float(y.max())

    return run


def _optuna(sampler: Callable[..., Any]) -> Callable[[Function, Array, int, int], float]:
    def run(function: Function, start: Array, seed: int, n_steps: int) -> float:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        torch.manual_seed(seed)
        names = [f"p{i:02d}" for i in range(start.shape[1])]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            study = optuna.create_study(
                direction="maximize", sampler=sampler(n_startup_trials=N_INIT, seed=seed)
            )
            for point in start:
                study.enqueue_trial(dict(zip(names, point.tolist(), strict=True)))
            study.optimize(
                lambda trial: function(np.array([trial.suggest_float(n, 0, 1) for n in names])),
                n_trials=N_INIT + n_steps,
            )
        return study.best_value

    return run


STACKS = {
    "fast": _bsplan(bo.Search(engine="fast")),
    "fast, the authors' search": _bsplan(
        bo.Search(engine="fast", maximiser="restarts", n_candidates=512)
    ),
    "botorch": _bsplan(bo.Search(engine="botorch")),
    "Optuna BoTorchSampler": _optuna(
        lambda **options: BoTorchSampler(candidates_func=authors_candidates, **options)
    ),
    "Optuna GPSampler": _optuna(optuna.samplers.GPSampler),
}


def trial(n_tx: int, seed: int, n_steps: int = N_STEPS) -> list[dict[str, Any]]:
    """Every stack on the same maps from the same 8 points, one after another on one thread."""
    torch.set_num_threads(1)
    scenario, rng = bsplan.Scenario.paper(n_tx), generator(seed, "benchmark")
    gain_db = bsplan.ShadowedChannel(scenario, seed)(Ground(scenario).placements(rng, 1)[0])
    snr, scorer = full_power_snr(scenario, gain_db), BoundObjective(scenario, bsplan.Objective())
    start, rows = rng.random((N_INIT, n_tx)), []

    def function(share: Array) -> float:
        return scorer.value(snr, share)

    for name, run in STACKS.items():
        run(function, start, seed, 1)  # imports, compilation and caches are not steps
        began = time.perf_counter()
        mbps = run(function, start, seed, n_steps)
        step_ms = 1e3 * (time.perf_counter() - began) / n_steps
        rows.append({"stack": name, "n_tx": n_tx, "seed": seed, "step_ms": step_ms, "mbps": mbps})
    return rows
