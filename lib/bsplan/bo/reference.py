"""The `botorch` engine: the model of `bo.model` in GPyTorch and BoTorch. It is the reference."""

import copy
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
from botorch.acquisition.analytic import LogExpectedImprovement
from botorch.exceptions import OptimizationWarning
from botorch.generation.gen import gen_candidates_scipy
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch import constraints, kernels, likelihoods, means, mlls, priors, settings
from linear_operator.utils.errors import NanError, NotPSDError

from bsplan import plugins
from bsplan.bo.model import MIN_VARIANCE, NOISE_RATE, NOISE_SHAPE, Kernel, parameter_table
from bsplan.checks import Array

_LOCK = threading.RLock()


@contextmanager
def _alone(lazily: bool = False) -> Iterator[None]:
    """Let one thread at a time into BoTorch, and run it on one core.

    GPyTorch's settings, for lazy kernels and for the posterior, are switched on and off as it
    works. They belong to the process, so two threads would switch them under each other.
    Our matrices are so small that putting off their evaluation pays only for a batch of points.
    """
    with _LOCK, settings.debug(False), settings.lazily_evaluate_kernels(lazily):
        n_threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(n_threads)


def _logarithmic() -> constraints.Positive:
    return constraints.Positive(transform=torch.exp, inv_transform=torch.log)


def _covariance(kernel: Kernel, n_dims: int, n_lengthscales: int) -> kernels.Kernel:
    if callable(kernel):
        with torch.random.fork_rng(devices=[]):  # some kernels start from random parameters
            torch.default_generator.manual_seed(0)
            made = kernel(n_dims)
        if not isinstance(made, kernels.Kernel):
            raise ValueError(
                f"The kernel function {plugins.name_of(kernel)} must return a kernel of GPyTorch, "
                f"such as gpytorch.kernels.RQKernel(), not {made!r}."
            )
        return copy.deepcopy(made)  # the fit changes it, and the function may return it again
    base = kernels.MaternKernel if kernel == "matern52" else kernels.RBFKernel
    covariance = base(
        ard_num_dims=n_lengthscales if n_lengthscales > 1 else None,
        lengthscale_constraint=_logarithmic(),
    )
    if kernel == "scaled_rbf":
        return kernels.ScaleKernel(covariance, outputscale_constraint=_logarithmic())
    return covariance


def _model(x: Array, y: Array, covariance: kernels.Kernel) -> SingleTaskGP:
    """Kernel, mean and noise prior are all explicit, because BoTorch's defaults change."""
    prior = priors.GammaPrior(*torch.tensor([NOISE_SHAPE, NOISE_RATE], dtype=torch.float64))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of constant y, or a hexagon outside the unit cube
        return SingleTaskGP(
            torch.tensor(x),
            torch.tensor(y).unsqueeze(-1),
            likelihood=likelihoods.GaussianLikelihood(prior, _logarithmic()),
            covar_module=covariance,
            mean_module=means.ZeroMean(),
            outcome_transform=None,
        )


class BoTorchGP:
    """See `bo.model.Surrogate`. `model` is the `SingleTaskGP`.

    A user's kernel keeps its own starting values, priors and constraints. Its `log_parameters`
    are the logarithm of the noise variance, and then the kernel's raw parameters.
    """

    @_alone()
    def __init__(
        self, x: Array, y: Array, kernel: Kernel, n_lengthscales: int, log_parameters: Array | None
    ) -> None:
        self.model = _model(x, y, _covariance(kernel, x.shape[1], n_lengthscales))
        self._mll = mlls.ExactMarginalLogLikelihood(self.model.likelihood, self.model)
        raw = {name: each for name, each in self._mll.named_parameters() if each.requires_grad}
        if callable(kernel):
            self._raw, (noise, *_) = raw, raw
            _, (noise_start, *limits) = parameter_table("rbf", 1).T
            start, bounds = np.append(noise_start, self.log_parameters[1:]), {noise: tuple(limits)}
        else:
            order = ("raw_lengthscale", "raw_noise", "raw_outputscale")
            self._raw = dict(sorted(raw.items(), key=lambda p: order.index(p[0].split(".")[-1])))
            start, *table = parameter_table(kernel, n_lengthscales)
            bounds = dict(zip(self._raw, zip(*map(self._split, table), strict=True), strict=True))
        self._set(start if log_parameters is None else log_parameters)
        if log_parameters is None:
            self._fit(start, bounds)
        self.model.eval()
        self._log_ei = LogExpectedImprovement(self.model, best_f=torch.tensor(y).max())

    @property
    def log_parameters(self) -> Array:
        return torch.cat([raw.detach().ravel() for raw in self._raw.values()]).numpy()

    def _split(self, values: Array) -> list[torch.Tensor]:
        parts = torch.tensor(values).split([raw.numel() for raw in self._raw.values()])
        return [part.view_as(raw) for part, raw in zip(parts, self._raw.values(), strict=True)]

    def _set(self, log_parameters: Array) -> None:
        for raw, values in zip(self._raw.values(), self._split(log_parameters), strict=True):
            raw.data.copy_(values)

    def _fit(self, start: Array, bounds: dict[str, Any]) -> None:
        """One run of L-BFGS-B. If it fails, the starting parameters stand.

        `fit_gpytorch_mll` would retry from draws of torch's global generator.
        """
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", OptimizationWarning)  # its best point still serves
                fit_gpytorch_mll_scipy(self._mll.train(), bounds=bounds)
        except (NanError, NotPSDError, torch.linalg.LinAlgError):
            self._set(start)
        if not np.isfinite(self.log_parameters).all():
            self._set(start)

    @_alone()
    def loss_and_gradient(self) -> tuple[float, Array]:
        self._mll.train()
        loss = -self._mll(self.model(*self.model.train_inputs), self.model.train_targets)
        gradient = torch.autograd.grad(loss, list(self._raw.values()))
        self._mll.eval()
        return loss.item(), torch.cat([part.ravel() for part in gradient]).numpy()

    @_alone(lazily=True)
    def posterior(self, points: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            posterior = self.model.posterior(torch.tensor(points).unsqueeze(-2))
            variance = posterior.variance.clamp_min(MIN_VARIANCE)
            return posterior.mean.ravel().numpy(), variance.ravel().numpy()

    @_alone(lazily=True)
    def log_ei(self, points: Array) -> Array:
        with torch.no_grad():
            return self._log_ei(torch.tensor(points).unsqueeze(-2)).numpy()

    score = log_ei

    @_alone()
    def climb(self, point: Array, lower: Array, upper: Array) -> Array:
        # A line search that ends early still gives its best point. BoTorch turns that warning
        # back on inside, so only recording silences it.
        with warnings.catch_warnings(record=True), suppress(NanError, NotPSDError):
            climbed, _ = gen_candidates_scipy(
                torch.tensor(point).view(1, 1, -1),
                self._log_ei,
                torch.tensor(lower),
                torch.tensor(upper),
                options={"maxiter": 200},
            )
            return climbed.detach().ravel().numpy()
        return point
