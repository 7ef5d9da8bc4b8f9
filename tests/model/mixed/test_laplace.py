import numpy as np
import pytest

from zipbridge.errors import DataError
from zipbridge.model.estimate import pose
from zipbridge.model.mixed.cholesky import Factor
from zipbridge.model.mixed.pattern import analyse_pattern
from zipbridge.model.mixed.search import Surface
from zipbridge.model.specification import specify


@pytest.mark.parametrize("sizes", [(40,), (300, 30, 5), (200, 60, 50)])
def test_the_sparse_factor_is_numpys(sizes):
    rng, size = np.random.default_rng(1), sum(sizes)
    index = np.array([rng.integers(one, size=600) for one in sizes]) + np.cumsum([0, *sizes[:-1]])[:, None]
    columns = np.zeros((size, 600))
    np.put_along_axis(columns, index, rng.normal(size=index.shape), axis=0)
    whole, pattern = np.eye(size) + columns @ columns.T, analyse_pattern(index, size)
    assert pattern.sparse > 0
    assert (pattern.dense > 0) == (len(sizes) > 1)
    lower = np.tril(whole).nonzero()
    matrix, positions, right = np.zeros(pattern.entries), pattern.positions(*lower), rng.normal(size=size)
    matrix[positions] = whole[lower]
    factor = Factor.of(pattern, matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(whole, right), atol=1e-10)
    np.testing.assert_allclose(factor.selected_inverse()[positions], np.linalg.inv(whole)[lower], atol=1e-10)


def test_too_many_crossed_effects_are_refused():
    index = np.random.default_rng(1).integers(20_000, size=(2, 200_000)) + np.array([[0], [20_000]])
    with pytest.raises(DataError, match="too large to fit: it has 40,000 crossed"):
        analyse_pattern(index, 40_000)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
@pytest.mark.parametrize(("zero", "hurdle"), [("0", False), ("x + (x | unit)", False), ("x + (1 | farm)", True)])
def test_the_gradient_is_exact(farms, family, zero, hurdle):
    formula = f"y ~ arm + (1 + t | unit) + (1 | observer) | {zero}"
    spec, design = specify(formula, farms, family, hurdle, "w", None, None)
    structure = spec.estimator.structure
    problem = pose(spec.y, design, spec.law, spec.case_weights, variances=spec.estimator.variances)
    surface, params = Surface(problem, structure), np.random.default_rng(2).uniform(0.2, 0.6, problem.blocks.size)
    found = surface.evaluate(params, np.zeros(structure.size))
    for slope, step in zip(found.gradient, 1e-4 * np.eye(len(params)), strict=True):
        up, down = (surface.evaluate(params + sign * step, found.mode).mode.loglik for sign in (1, -1))
        assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5, abs=1e-4)
