from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dfweight.calibration.distances import named_distance
from dfweight.calibration.matrix import Term, from_terms
from dfweight.calibration.patterns import find_patterns
from dfweight.calibration.problem import Problem
from dfweight.calibration.solver import solve
from tests import oracle

pytestmark = pytest.mark.usefixtures("storage")
NAMES = ["linear", "raking", "logit", "kullback-leibler"]


def random_problem(seed, name, bounds=(-np.inf, np.inf), truth=(0.5, 1.8), rows=80):
    """Redundant margins and two numeric totals, met by some g within `truth`."""
    random = np.random.default_rng(seed)
    terms = [Term(random.permutation(np.arange(rows) % width), width) for width in (2, 3, 5)]
    terms += [
        Term(random.integers(-1, 1, rows), 1, values)
        for values in (random.gamma(2, 1e4, rows), random.normal(size=rows))
    ]
    x = from_terms(terms, rows)
    d = random.lognormal(3, 0.7, rows)
    tilt = x.times(random.normal(size=x.columns) / x.absolute().totals(np.ones(rows)))
    g = np.interp(np.argsort(np.argsort(tilt)), [0, rows], truth)
    if name == "logit" and np.isinf(bounds).any():
        bounds = (0.3, 3)
    return Problem(x, d, x.totals(d * g), named_distance(name, *bounds), *map(np.array, bounds))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.5, 1.8)])
@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_a_general_root_finder(name, bounds, seed):
    problem = random_problem(seed, name, bounds, truth=(0.6, 1.7))
    limits = float(problem.lower), float(problem.upper)
    expected = oracle.calibrate(
        problem.x.explicit().toarray(), problem.d, problem.targets, distance=name, bounds=limits
    )
    assert_allclose(problem.d * solve(problem).g, expected, rtol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_tight_bounds_are_met(name):
    for seed in range(40):
        problem = random_problem(seed, name, (0.8, 1.3), truth=(0.8, 1.3), rows=30)
        solution = solve(problem)
        assert solution.converged
        assert 0.8 <= solution.g.min() <= solution.g.max() <= 1.3


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("name", ["linear", "raking", "kullback-leibler"])
def test_base_weights_off_by_a_million(name, factor):
    for seed in range(10):
        problem = random_problem(seed, name)
        far = solve(replace(problem, d=problem.d * factor))
        assert far.converged
        assert_allclose(far.g * factor, solve(problem).g, rtol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_a_tiny_category_beside_huge_redundant_ones(name):
    x = from_terms([Term(np.array([0, 0, 1, 1, 2]), 3), Term(np.array([0, 1, 0, 1, 1]), 2)], 5)
    d = np.array([1e9, 2e9, 3e9, 1e9, 1]) / 3
    assert solve(Problem(x, d, x.totals(d * [1.1, 0.9, 1.2, 1, 1.3]), named_distance(name, 0, 3))).converged


@pytest.mark.parametrize("name", NAMES)
def test_a_count_of_zero_gives_weights_of_zero(name):
    x = from_terms([Term(np.array([0, 0, 1, 1]), 2)], 4)
    solution = solve(Problem(x, np.ones(4), np.array([0.0, 3.0]), named_distance(name, 0, 3)))
    assert_allclose(solution.g, [0, 0, 1.5, 1.5], atol=1e-12)


def test_a_million_equal_weights_are_summed_without_drift():
    x = from_terms([Term(np.zeros(10**6, dtype=int), 1)], 10**6)
    weights = np.full(10**6, 0.1)
    assert x.exact_totals(weights)[0] == pytest.approx(1e5, rel=1e-15)
    assert find_patterns(x).collapse(weights) == pytest.approx([1e5], rel=1e-15)


def test_patterns_are_the_distinct_rows():
    random = np.random.default_rng(0)
    terms = [Term(random.integers(-1, 4, 500), 4), Term(random.integers(0, 3, 500), 3, random.integers(1, 4, 500) / 2)]
    x = from_terms(terms, 500)
    dense = np.hstack(
        [
            (term.codes[:, None] == np.arange(term.width)) * (1 if term.values is None else term.values[:, None])
            for term in terms
        ]
    )
    patterns = find_patterns(x)
    assert patterns.x.rows == len(np.unique(dense, axis=0))
    assert_allclose(patterns.expand(patterns.x.explicit().toarray()), dense)
