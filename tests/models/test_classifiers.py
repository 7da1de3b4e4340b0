"""The solvers, at the tolerances that training uses, against independent optima."""

import numpy as np
import pytest
import torch
from scipy.optimize import linprog
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from flextorch.frames import Folds
from flextorch.models.detector.objectives import Multiclass, SharedWeights, SingleTask
from flextorch.models.detector.problem import Problem
from flextorch.numerics.losses import Design
from flextorch.training.penalty import Penalty, solve_path

N, D, K = 240, 12, 3
RNG = np.random.default_rng(0)
DESIGN = Design.of(torch.tensor(RNG.standard_normal((N, D)) + RNG.standard_normal((N, 1))).float())
X = DESIGN.matrix[:-1].T.double().numpy()
DRIVE = X[:, :1] + X[:, 1 : 1 + K] + RNG.standard_normal((N, K))
Y = (DRIVE > 1.2).astype(float)
WITH_ONES = np.c_[X, np.ones(N)]
LOSSES = {"logistic": lambda m: np.logaddexp(0, -m), "hinge": lambda m: np.maximum(0, 1 - m)}
SPARSITY = {"l1": 1.0, "l2": 0.0, "elastic_net": 0.5}

each_loss = pytest.mark.parametrize("loss", LOSSES)
each_norm = pytest.mark.parametrize("penalty", ["l1", "l2"])


def solved(kind, labels, loss, penalty, strength, *more, balanced=False):
    """The rows of weights on the whole span, and each finger's weights."""
    half = torch.arange(N) < N // 2
    folds = Folds(torch.stack([~half, half, half | ~half]), torch.stack([half, ~half]))
    problem = Problem(DESIGN, torch.tensor(labels).float(), folds, [], balanced)
    objective = kind(
        problem, Penalty(penalty=penalty, l1_ratio=0.5, strength=strength, focus=0.0), loss, *more
    )
    rows = solve_path(objective, "path").weights
    return rows[-1].double().numpy(), objective.finger_weights(rows)[-1].double().numpy()


def size(w, penalty):
    w, sparsity = w[..., :-1], SPARSITY[penalty]
    return sparsity * np.abs(w).sum() + (1 - sparsity) * (w**2).sum() / 2


def risk(w, y, loss):
    return LOSSES[loss]((2 * y - 1) * (WITH_ONES @ w.T)).mean(0).sum()


def least_hinge(margins, costs):
    """The least of Σ max(0, 1 − margins·w) / N + Σ costs |w|, as a linear programme."""
    rows = len(margins)
    bounds = -np.c_[margins, -margins, np.eye(rows)]
    return linprog(np.r_[costs, costs, np.full(rows, 1 / N)], bounds, -np.ones(rows)).fun


def l1_costs(*strengths):
    return np.kron(strengths, np.r_[np.ones(D), 0])


@pytest.mark.parametrize("strength", [0.05, 0.003])
@pytest.mark.parametrize(
    ("loss", "penalty"), [*(("logistic", p) for p in SPARSITY), ("hinge", "l2")]
)
def test_the_objective_is_scikit_learns(loss, penalty, strength):
    c = 1 / (N * strength)
    peer = LogisticRegression(
        C=c, l1_ratio=SPARSITY[penalty], solver="saga", tol=1e-8, max_iter=99999
    )
    peer = SVC(C=c, kernel="linear", tol=1e-6) if loss == "hinge" else peer
    for ours, y in zip(solved(SingleTask, Y, loss, penalty, strength)[1], Y.T, strict=True):
        theirs = np.r_[peer.fit(X, y).coef_[0], peer.intercept_]
        reached, least = (risk(w, y, loss) + strength * size(w, penalty) for w in (ours, theirs))
        assert reached == pytest.approx(least, rel=1e-3)


@each_loss
def test_balanced_classes_are_scikit_learns(loss):
    options = {"C": 1 / (N * 0.05), "class_weight": "balanced", "tol": 1e-6}
    peer = SVC(kernel="linear", **options) if loss == "hinge" else LogisticRegression(**options)
    peer.fit(X, Y[:, 0])
    ours = solved(SingleTask, Y, loss, "l2", 0.05, balanced=True)[1][0]
    np.testing.assert_allclose(ours, np.r_[peer.coef_[0], peer.intercept_], atol=0.02)


def test_l1_hinge_reaches_the_linear_programmes_optimum():
    for w, y in zip(solved(SingleTask, Y, "hinge", "l1", 0.02)[1], Y.T, strict=True):
        least = least_hinge((2 * y - 1)[:, None] * WITH_ONES, l1_costs(0.02))
        assert risk(w, y, "hinge") + 0.02 * size(w, "l1") == pytest.approx(least, rel=2e-3)


@each_loss
def test_l1_gives_exact_zeros_and_keeps_the_true_features(loss):
    weights = solved(SingleTask, Y, loss, "l1", 0.05)[1][:, :-1]
    assert (weights == 0).mean() > 0.5
    assert (weights[:, 0] > 0).all()
    assert (weights[:, 1:].diagonal() > 0).all()


def test_multitask_reaches_the_optimum_of_equation_4():
    rows, weights = solved(SharedWeights, Y, "hinge", "l1", 0.03, 0.04)
    own = rows[1:]
    reached = risk(weights, Y, "hinge") + 0.03 * size(own, "l1")
    reached += 0.04 * size((weights - own)[0], "l1")
    rows = np.kron(np.c_[np.ones(K), np.eye(K)], WITH_ONES) * (2 * Y.T.reshape(-1, 1) - 1)
    assert reached == pytest.approx(least_hinge(rows, l1_costs(0.04, *[0.03] * K)), rel=2e-3)


@each_loss
@each_norm
def test_a_huge_shared_penalty_gives_the_single_task_detectors(loss, penalty):
    shared = solved(SharedWeights, Y, loss, penalty, 0.03, 1e6)[1]
    np.testing.assert_allclose(shared, solved(SingleTask, Y, loss, penalty, 0.03)[1], atol=0.06)


@each_loss
@each_norm
def test_a_huge_finger_penalty_gives_one_generic_detector(loss, penalty):
    weights = solved(SharedWeights, Y, loss, penalty, 1e6, 0.03)[1][:, :-1]
    np.testing.assert_allclose(weights, weights[[0] * K], atol=1e-5)
    assert weights[0, 0] > 0.5


def test_a_finger_without_movement_does_not_pull_the_shared_weights():
    expected = solved(SharedWeights, Y, "logistic", "l2", 0.1, 0.03)[1]
    weights = solved(SharedWeights, np.c_[Y, np.zeros(N)], "logistic", "l2", 0.1, 0.03)[1]
    np.testing.assert_allclose(weights[:K], expected, atol=0.02)
    assert not weights[K, :-1].any()


def test_the_discriminator_reaches_the_optimum_of_equation_3():
    classes, eye = DRIVE.argmax(1), np.eye(K)
    weights = solved(Multiclass, eye[classes], "hinge", "l1", 0.02)[1]
    pairs = [(x, y, r) for x, y in zip(WITH_ONES, classes, strict=True) for r in range(K) if r != y]
    margins = np.array([np.kron(eye[y] - eye[r], x) for x, y, r in pairs])
    reached = LOSSES["hinge"](margins @ weights.ravel()).sum() / N + 0.02 * size(weights, "l1")
    assert reached == pytest.approx(least_hinge(margins, l1_costs(*[0.02] * K)), rel=2e-3)
