"""Own visit times, exposure, deltas, reference-based draws and drawn covariates, on arrays."""

import numpy as np
import pytest
from scipy import stats

from zipbridge.formula.design import Design
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.predict import fill
from zipbridge.imputation.joint.sample import sample


def design(shape, *covariates, offset=0.0):
    """With no zero part, as ``| 0`` gives."""
    count = np.array([np.broadcast_to(column, shape) for column in (1.0, *covariates)], float)
    return Design(count, np.empty((0, *shape)), np.zeros(shape) + offset, np.zeros(shape))


def seeded():
    return np.random.default_rng(1)


def wandering(times, rng):
    """Counts whose log mean is an Ornstein–Uhlenbeck process in real time."""
    level = rng.standard_normal(times.shape)
    for visit, kept in enumerate(np.exp(-np.diff(times, axis=0) / 30), 1):
        level[visit] = kept * level[visit - 1] + np.sqrt(1 - kept**2) * level[visit]
    return rng.poisson(np.exp(3 + level)).astype(float)


def test_own_times_beat_the_subjects_median_and_visit_numbers():
    rng = seeded()
    times = np.cumsum(rng.choice([0.5, 40], (8, 200)) * rng.uniform(0.5, 1.5, (8, 200)), axis=0)
    truth, planned = wandering(times, rng), np.arange(8)[:, None] < rng.integers(3, 9, 200)
    hidden = (rng.random(truth.shape) < 0.25) & planned
    hidden[0] = False
    y = np.where(hidden | ~planned, np.nan, truth)
    grid = Grid(y, design(y.shape), np.where(planned, times, np.nan), planned)
    own, by_visit = (fill(one, seeded()).filled.values for one in (grid, grid._replace(times=None)))
    errors = [np.abs(values - truth)[hidden].mean() for values in (own, by_visit, np.nanmedian(y, axis=0))]
    assert errors[0] < 0.9 * errors[1]
    assert errors[0] < 0.8 * errors[2]
    assert np.isnan(own[~planned]).all()
    assert sample(grid, 2, rng).draws.values.shape == (2, hidden.sum())


def test_shared_times_are_taken_at_their_real_spacing():
    rng = seeded()
    times = np.cumsum(rng.choice([1, 60], 30))
    truth = wandering(np.repeat(times[:, None], 10, axis=1), rng)
    y = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    fills = [fill(Grid(y, design(y.shape), given), seeded()).filled.values for given in (times, None)]
    errors = [np.abs(np.log1p(values) - np.log1p(truth)).sum() for values in fills]
    assert errors[0] < 0.9 * errors[1]


def test_a_cell_with_no_exposure_adds_nothing_and_is_filled_with_0():
    rng = seeded()
    days = rng.choice([0.0, 1, 10], (5, 80))
    y = np.where(rng.random(days.shape) < 0.3, np.nan, rng.poisson(3 * days))
    with np.errstate(divide="ignore"):
        grid = Grid(y, design(y.shape, offset=np.log(days)))
    filled, extras, _ = fill(grid, seeded())
    assert (filled.values[days == 0] == 0).all()
    assert (sample(grid, 3, rng).draws.values[..., days[grid.gaps] == 0] == 0).all()
    for length in (1, 10):
        assert extras["mean"][grid.gaps & (days == length)].mean() == pytest.approx(3 * length, rel=0.08)
    blank = fill(grid._replace(y=np.where(days == 0, np.nan, y)), seeded()).filled
    np.testing.assert_array_equal(blank.values, filled.values)


@pytest.fixture(scope="module")
def trial():
    """Two times, with Poisson margins tied by a normal copula; half of each arm leaves after the first."""
    rng, treated = seeded(), np.arange(3000) % 2
    scores = np.linalg.cholesky([[1, 0.6], [0.6, 1]]) @ rng.standard_normal((2, 3000))
    y = stats.poisson.ppf(stats.norm.cdf(scores), np.where(treated, 6, 9))
    y[1, rng.random(3000) < 0.5] = np.nan
    grid = Grid(y, design(y.shape, treated))
    return grid, design(y.shape, 0.0), treated[np.isnan(y[1])] == 1


def test_each_arm_has_its_own_delta_and_all_share_their_random_numbers(trial):
    grid, _, treated = trial
    draws = sample(grid, 4, seeded(), 4).draws
    plain, moved = draws.values, draws.shifted(-0.5 * treated).values
    np.testing.assert_array_equal(moved[:, ~treated], plain[:, ~treated])
    assert (moved <= plain).all()
    assert moved[:, treated].mean() / plain[:, treated].mean() == pytest.approx(np.exp(-0.5), rel=0.02)


def test_jump_to_reference_gives_dropouts_the_reference_arms_mean(trial):
    grid, reference, treated = trial
    values = sample(grid, 6, seeded(), 5, assume="jump-to-reference", references=[reference]).draws.values
    assert values[:, treated].mean() == pytest.approx(9, abs=0.45)  # three standard errors; their own is 6
    np.testing.assert_array_equal(values[:, ~treated], sample(grid, 6, seeded(), 5).draws.values[:, ~treated])


def test_copy_reference_agrees_with_its_definition(trial):
    grid, reference, treated = trial
    values = sample(grid, 6, seeded(), 5, assume="copy-reference", references=[reference]).draws.values
    # A dropout's first count fixes an interval of scores in the reference arm; the second score follows from that.
    first, law = grid.y[0, np.isnan(grid.y[1])][treated], stats.poisson(9)
    scores = stats.norm.ppf(law.cdf(first - 1) + law.pmf(first) * np.linspace(0.05, 0.95, 10)[:, None])
    cuts = stats.norm.ppf(law.cdf(np.arange(35)))
    expected = stats.norm.sf((cuts - 0.6 * scores[..., None]) / 0.8).sum(axis=-1).mean()
    assert 6.5 < expected < 8
    assert values[:, treated].mean() == pytest.approx(expected, rel=0.03)


def test_a_gap_before_the_last_count_stays_at_random():
    rng, treated = seeded(), np.arange(60) % 2
    y = rng.poisson(np.where(treated, 3, 30), (3, 60)).astype(float)
    y[1, :20], y[2, 10:30] = np.nan, np.nan
    grid = Grid(y, design(y.shape, treated))
    jumped = sample(grid, 2, seeded(), assume="jump-to-reference", references=[design(y.shape, 0.0)]).draws.values
    changed = (jumped != sample(grid, 2, seeded()).draws.values).any(axis=0)
    np.testing.assert_array_equal(changed, (treated * (np.arange(60) >= 10) == 1)[np.nonzero(grid.gaps)[1]])


def test_each_imputation_follows_its_own_design():
    rng, x = seeded(), np.arange(100) % 2.0
    y = rng.poisson(np.where(x, 20, 2), (3, 100)).astype(float)
    y[:, :10] = np.nan
    designs = [design(y.shape, np.r_[np.full(10, value), x[10:]]) for value in (0, 1, 0, 1)]
    means = sample(Grid(y, designs[0]), 4, rng, grids=[Grid(y, one) for one in designs]).draws.values.mean(axis=1)
    np.testing.assert_allclose(means, [2, 20, 2, 20], rtol=0.35)
