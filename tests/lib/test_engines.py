"""The fast engine against GPyTorch, BoTorch, SciPy and closed forms."""

import numpy as np
import pytest
import torch
from botorch.acquisition import ExpectedImprovement, LogExpectedImprovement
from linear_operator.utils.errors import NotPSDError
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from bsplan import bo
from bsplan.bo import reference
from bsplan.bo.model import parameter_table, standardise
from bsplan_extras.fast import acquisition, arithmetic, kernels

CLOSE = {"rtol": 1e-6, "atol": 1e-6}
SIZES = [(2, 1), (8, 7), (17, 3), (33, 19), (58, 57), (75, 4)]  # around every block width


def observations(n, d, seed):
    rng = np.random.default_rng(seed)
    x = rng.random((n, d))
    return x, 90 + np.sin(3 * x).sum(axis=1) + 0.1 * rng.normal(size=n), rng


@pytest.fixture(
    params=[
        (kernel, lengthscales, *size)
        for kernel in bo.KERNELS
        for lengthscales in ("one", "per_dimension")
        for size in SIZES
    ],
    ids=str,
)
def pair(request):
    """Both engines at the same random parameters, and points at which to compare them."""
    kernel, lengthscales, n, d = request.param
    x, y, rng = observations(n, d, seed=n)
    count = 1 if lengthscales == "one" else d
    log_parameters = np.log(
        [*rng.uniform(0.2, 0.8, count) * np.sqrt(d), 10 ** rng.uniform(-4, 0)]
        + [rng.uniform(0.3, 3)] * (kernel == "scaled_rbf")
    )
    fast, slow = (
        bo.fit(x, y, bo.Search(kernel, engine, lengthscales=lengthscales), log_parameters)
        for engine in ("fast", "botorch")
    )
    return fast, slow, np.vstack([rng.random((70, d)), x[:2]])


def test_likelihood_and_gradient_equal_gpytorch(pair):
    fast, slow, _ = pair
    for ours, theirs in zip(fast.loss_and_gradient(), slow.loss_and_gradient(), strict=True):
        np.testing.assert_allclose(ours, theirs, **CLOSE)


@pytest.mark.filterwarnings("ignore:ExpectedImprovement has known numerical issues")
def test_posterior_and_ei_equal_botorch(pair):
    fast, slow, points = pair
    np.testing.assert_allclose(fast.posterior(points), slow.posterior(points), **CLOSE)
    np.testing.assert_allclose(fast.log_ei(points), slow.log_ei(points), **CLOSE)
    plain = ExpectedImprovement(slow.model, best_f=slow.model.train_targets.max())
    ei = plain(torch.tensor(points).unsqueeze(1)).detach().numpy()
    np.testing.assert_allclose(np.exp(fast.log_ei(points)), ei, **CLOSE)


def test_ei_gradient_equals_autograd(pair):
    fast, slow, points = pair
    log_ei = LogExpectedImprovement(slow.model, best_f=slow.model.train_targets.max())
    for point in points[:3]:
        tensor = torch.tensor(point, requires_grad=True)
        expected = log_ei(tensor.view(1, 1, -1))
        expected.backward()
        value, gradient = acquisition.log_ei_and_gradient(fast._model, point)
        np.testing.assert_allclose(value, expected.item(), **CLOSE)
        np.testing.assert_allclose(gradient, tensor.grad.numpy(), **CLOSE)


@pytest.mark.parametrize("engine", bo.ENGINES)
def test_loss_is_the_papers_likelihood_plus_the_noise_prior(engine):
    x, y, _ = observations(20, 3, seed=0)
    covariance = np.exp(-cdist(x, x, "sqeuclidean") / (2 * 0.4**2)) + 0.02 * np.eye(20)
    expected = stats.multivariate_normal(cov=covariance).logpdf(stats.zscore(y, ddof=1))
    expected += stats.gamma(1.1, scale=1 / 0.05).logpdf(0.02)
    loss, _ = bo.fit(x, y, bo.Search(engine=engine), np.log([0.4, 0.02])).loss_and_gradient()
    assert -20 * loss == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kernel", bo.KERNELS)
def test_fits_reach_the_loss_of_scipys_lbfgsb(kernel):
    gaps = []
    for seed in range(40):
        x, y, _ = observations(10 + seed, 2 + seed % 9, seed)
        search, (start, *limits) = bo.Search(kernel, "fast"), parameter_table(kernel, 1)

        def loss(log_parameters, x=x, y=y, search=search):
            return bo.fit(x, y, search, log_parameters).loss_and_gradient()

        best = optimize.minimize(loss, start, jac=True, bounds=np.transpose(limits)).fun
        gaps.append(bo.fit(x, y, search).loss_and_gradient()[0] - best)
    assert np.mean(np.array(gaps) < 1e-5) >= 0.9  # the loss has several local minima
    assert np.median(np.abs(gaps)) < 1e-7


@pytest.mark.parametrize("kernel", bo.KERNELS)
def test_both_engines_fit_the_same_parameters(kernel):
    x, y, _ = observations(40, 3, seed=1)
    fast, slow = (bo.fit(x, y, bo.Search(kernel, engine)) for engine in ("fast", "botorch"))
    np.testing.assert_allclose(fast.log_parameters, slow.log_parameters, atol=5e-3)


@pytest.mark.parametrize("seed", range(25))
def test_climb_ends_at_a_local_maximum_within_bounds(seed):
    x, y, rng = observations(12 + seed, 2 + seed % 12, seed)
    gp = bo.fit(x, y, bo.Search(bo.KERNELS[seed % 3], "fast"))
    start, lower, upper = rng.random(x.shape[1]), np.zeros(x.shape[1]), np.ones(x.shape[1])
    lower[0] = upper[0] = start[0]
    peak = gp.climb(start, lower, upper)
    assert ((lower <= peak) & (peak <= upper)).all()
    nearby = np.clip(peak + 1e-3 * rng.normal(size=(200, len(peak))), lower, upper)
    assert gp.log_ei(peak[None])[0] >= gp.log_ei(np.vstack([start, nearby])).max() - 1e-4


def test_kernel_exponential_is_exact_to_rounding():
    q = np.linspace(0, 200, 5001)
    values = q.copy()
    kernels.kernel_in_place(False, 1.0, values)
    np.testing.assert_allclose(values, np.exp(-q / 2), rtol=1e-11, atol=1e-27)


def test_a_matrix_that_is_not_positive_definite_gives_nan():
    matrix = np.zeros((2, 8))
    matrix[:, :2] = [[1, 2], [2, 1]]
    assert np.isnan(arithmetic.invert_factor(matrix, np.zeros((2, 8))))


@pytest.mark.parametrize("engine", bo.ENGINES)
@pytest.mark.parametrize("maximiser", bo.MAXIMISERS)
def test_algorithm_1_finds_a_peak(engine, maximiser):
    search = bo.Search(engine=engine, maximiser=maximiser, n_init=4)
    rng = np.random.default_rng(0)
    x, y = bo.maximise(lambda p: -((p[0] - 0.3) ** 2), 1, 5, search, rng)
    assert x.shape == (9, 1)
    assert abs(x[y.argmax(), 0] - 0.3) < 0.01


def test_maximisers_rank_by_the_ei_they_reach():
    x, y, _ = observations(30, 12, seed=3)
    gp, cube = bo.fit(x, y, bo.Search(engine="fast")), bo.algorithm.Cube(12)
    points = [
        bo.next_point(x, y, cube, bo.Search("rbf", "fast", name), np.random.default_rng(0))
        for name in ("candidates", "refined", "restarts")
    ]
    candidates, refined, restarts = gp.log_ei(np.array(points))
    assert candidates == pytest.approx(gp.log_ei(np.random.default_rng(0).random((256, 12))).max())
    assert candidates < refined <= restarts


@pytest.mark.parametrize("engine", bo.ENGINES)
@pytest.mark.parametrize("level", [0.0, 7.1])
def test_constant_observations_do_not_end_a_run(engine, level):
    search = bo.Search(engine=engine, n_init=2)
    x, _ = bo.maximise(lambda _: level, 2, 4, search, np.random.default_rng(0))
    assert len(np.unique(x, axis=0)) == 6
    assert not standardise(np.full(7, level)).any()


@pytest.mark.parametrize("engine", bo.ENGINES)
@pytest.mark.parametrize("kernel", bo.KERNELS)
def test_repeated_points_do_not_end_a_run(engine, kernel):
    x, rng = np.full((12, 2), 0.5), np.random.default_rng(0)
    point = bo.next_point(x, rng.random(12), bo.algorithm.Cube(2), bo.Search(kernel, engine), rng)
    assert ((point >= 0) & (point <= 1)).all()


def test_a_failed_fit_falls_back_to_the_starting_parameters(monkeypatch):
    def fail(mll, bounds):
        next(mll.parameters()).data.fill_(np.nan)
        raise NotPSDError("not positive definite")

    monkeypatch.setattr(reference, "fit_gpytorch_mll_scipy", fail)
    x, y, rng = observations(10, 2, seed=0)
    np.testing.assert_allclose(np.exp(bo.fit(x, y, bo.Search()).log_parameters), [np.log(2), 2])
    assert np.isfinite(bo.maximise(np.sum, 2, 2, bo.Search(), rng)[1]).all()


def test_the_reference_engine_leaves_torchs_generator_alone():
    before = torch.get_rng_state()
    bo.maximise(np.sum, 2, 2, bo.Search(), np.random.default_rng(0))
    assert torch.equal(before, torch.get_rng_state())
