import numpy as np
import pytest
import torch
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression, Ridge

from flextorch.numerics import solvers
from flextorch.numerics.losses import Design, LogisticLoss, SquaredLoss, WideSquaredLoss
from flextorch.numerics.relevance import relevance
from flextorch.numerics.solvers import RidgeSolver, Solution, elastic_net, proximal_newton


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 20)) + rng.standard_normal((300, 1))
    y = x[:, :3] @ rng.standard_normal((3, 2)) + rng.standard_normal((300, 2)) + 1
    masks = torch.stack([torch.arange(300) >= 100, torch.ones(300, dtype=bool)])
    return Design.of(torch.tensor(x)), torch.tensor(y), masks


def fista(loss, start, *penalties):
    return elastic_net(loss, start, *penalties)


def newton(loss, start, *penalties):
    return proximal_newton(loss, Solution(start), *penalties).weights


def solve(loss, strength, l1_ratio, solver=fista, start=0.0):
    penalised = torch.ones(21, dtype=torch.float64)
    penalised[-1] = 0
    l1, l2 = strength * l1_ratio * penalised, strength * (1 - l1_ratio) * penalised
    weights = torch.full((2, 2, 21), start, dtype=torch.float64)
    return solver(loss, weights, l1, l2, torch.tensor(1e-8, dtype=torch.float64))


@pytest.fixture(params=[fista, newton])
def solver(request, monkeypatch):
    """Newton's method must get there by itself, without falling back on FISTA."""
    monkeypatch.setattr(solvers, "MAX_NEWTON_STEPS", 80)
    monkeypatch.setattr(solvers, "elastic_net", None)
    return request.param


def oracle_weights(model, design, y, masks):
    def one(mask, target):
        fitted = model.fit(design.matrix[:-1].T[mask].numpy(), target[mask].numpy())
        return np.append(fitted.coef_, fitted.intercept_)

    return np.array([[one(mask, target) for target in y.T] for mask in masks])


@pytest.mark.parametrize("l1_ratio", [0.3, 1.0])
@pytest.mark.parametrize("make", [SquaredLoss.of, WideSquaredLoss])
def test_elastic_net_agrees_with_scikit_learn(problem, l1_ratio, make, solver):
    design, y, masks = problem
    weights = solve(make(design.matrix, y, masks), 0.1, l1_ratio, solver)
    expected = oracle_weights(ElasticNet(alpha=0.1, l1_ratio=l1_ratio, tol=1e-12), *problem)
    np.testing.assert_allclose(weights, expected, atol=1e-6)
    np.testing.assert_array_equal(weights == 0, expected == 0)
    assert (expected == 0).any()


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_logistic_regression_agrees_with_scikit_learn(problem, l1_ratio, solver):
    design, y, masks = problem
    weights = solve(LogisticLoss.of(design.matrix, y > 1.5, masks), 0.02, l1_ratio, solver)
    model = LogisticRegression(
        C=1 / (0.02 * 200), l1_ratio=l1_ratio, solver="saga", tol=1e-9, max_iter=10_000
    )
    expected = oracle_weights(model, design, y > 1.5, masks[:1])
    np.testing.assert_allclose(weights[:1], expected, atol=1e-5)


def test_newtons_method_recovers_from_a_start_at_which_the_loss_is_flat(problem):
    design, y, masks = problem
    loss = LogisticLoss.of(design.matrix, y > 1.5, masks)
    torch.testing.assert_close(
        solve(loss, 0.02, 1.0, newton, start=-5.0), solve(loss, 0.02, 1.0), atol=1e-5, rtol=0
    )


@pytest.mark.parametrize(("strength", "model"), [(0.5, Ridge(100.0)), (0.0, LinearRegression())])
def test_ridge_and_least_squares_agree_with_scikit_learn(problem, strength, model):
    design, y, masks = problem
    weights = RidgeSolver(SquaredLoss.of(design.matrix, y, masks, exact=True)).solve(strength)
    np.testing.assert_allclose(weights[:1], oracle_weights(model, design, y, masks[:1]), atol=1e-8)


def test_least_squares_survives_dependent_and_constant_columns():
    x = torch.randn(200, 5, generator=torch.Generator().manual_seed(0))
    design = Design.of(torch.cat([x - x.mean(1, keepdim=True), torch.full((200, 1), 0.1)], 1))
    y = x[:, :1] - x[:, 1:2]
    loss = SquaredLoss.of(design.matrix, y, torch.ones(1, 200, dtype=bool), exact=True)
    weight, _ = design.unscale(RidgeSolver(loss).solve(0.0).float())
    np.testing.assert_allclose(weight[0, 0], [1, -1, 0, 0, 0, 0], atol=0.05)


def test_relevance_finds_the_channel_and_kind_without_seeing_held_out_frames():
    x = torch.randn(6, 3, 400, generator=torch.Generator().manual_seed(0))
    y, masks = x[4, 1, :, None].clone(), (torch.arange(400) < 300)[None]
    found = relevance(x, y, masks)
    assert found.argmax() == 4 * 3 + 1
    y[300:] = 9 * x[0, 0, 300:, None]
    torch.testing.assert_close(relevance(x, y, masks), found)


def test_the_wide_squared_loss_has_the_gradient_of_the_usual_one():
    generator = torch.Generator().manual_seed(0)
    design, y, weights = (
        torch.randn(shape, generator=generator) for shape in ((7, 50), (50, 2), (3, 2, 7))
    )
    masks, columns = torch.rand(3, 50, generator=generator) > 0.3, torch.tensor([1, 4, 6])
    wide, usual = WideSquaredLoss(design, y, masks), SquaredLoss.of(design, y, masks)
    torch.testing.assert_close(wide.gradient(weights), usual.gradient(weights))
    torch.testing.assert_close(wide.restrict(columns).gram, usual.restrict(columns).gram)
