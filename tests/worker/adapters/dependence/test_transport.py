import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from tests.support.couplings import assert_couples, discrete, expression, full_program
from tests.support.inline import refusal, solve

KIND = "dependence/transport"
NORMAL = {"family": "normal", "mean": 0, "std": 1}
SQUARED = {"type": "distance", "power": 2}


def request(source=NORMAL, target=None, cost=SQUARED, **options):
    return {"source": source, "target": target or discrete([-1, 1]), "cost": cost, **options}


@pytest.mark.parametrize(
    ("norm", "metric"), [(1, "cityblock"), (2, "euclidean"), ("inf", "chebyshev")]
)
def test_vectors_match_the_full_program(norm, metric):
    rng = np.random.default_rng(0)
    source, target = rng.normal(size=(8, 3)), rng.normal(size=(5, 3))
    masses = [rng.dirichlet(np.ones(8)), rng.dirichlet(np.ones(5))]
    distance = {"type": "distance", "norm": norm, "power": 1.5}
    pair = discrete(source, masses[0]), discrete(target, masses[1])
    solved = solve(KIND, request(*pair, distance, include=["coupling"]))
    cost = cdist(source, target, metric) ** 1.5
    assert_allclose(solved["independent"], masses[0] @ cost @ masses[1])
    assert solved["supports"][1]["points"] == target.tolist()
    assert "lower_interval" not in solved.result
    for side in ("lower", "upper"):
        assert_allclose(solved[side], full_program(cost, masses, side))
        entries = solved["coupling"][side]
        assert_couples([e["indices"] for e in entries], [e["probability"] for e in entries], masses)


def test_an_expression_names_coordinates():
    pair = discrete([[1, 2], [3, 0]]), discrete([1, 10])
    solved = solve(KIND, request(*pair, expression("(x1 - x2) * y"), sides=["upper"]))
    assert solved["upper"] == 14.5
    assert "lower" not in solved.result


def test_named_columns_are_matched_by_name():
    def table(columns, rows):
        return {"family": "empirical", "sample": {"columns": columns, "rows": rows}}

    source = table(["a", "b"], [[0, 5], [1, 7]])
    assert solve(KIND, request(source, table(["b", "a"], [[5, 0], [7, 1]])))["lower"] == 0
    assert "do not match" in refusal(KIND, request(source, table(["b", "c"], [[5, 0]]))).message
    assert "same names" in refusal(KIND, request(source, table(["c", "d"], [[0, 5]]))).message
    assert solve(KIND, request(source, table(["x1", "x2"], [[0, 5], [1, 7]])))["lower"] == 0


def coverage(make_request, truth, runs):
    intervals = [solve(KIND, make_request(seed))["lower_interval"] for seed in range(runs)]
    covered = np.mean([found["lower"] <= truth <= found["upper"] for found in intervals])
    return covered, {found["method"] for found in intervals}


def test_the_normal_interval_covers_at_its_level():
    options = {"samples": 500, "sides": ["lower"], "interval": {"level": 0.8, "method": "normal"}}
    truth = 2 - 2 * math.sqrt(2 / math.pi)
    assert 0.74 <= coverage(lambda seed: request(seed=seed, **options), truth, 300)[0] <= 0.86


def test_a_unique_dual_needs_no_bootstrap():
    solved = solve(KIND, request(samples=20_000))
    assert solved["lower_interval"]["method"] == solved["upper_interval"]["method"] == "normal"


def test_the_bootstrap_covers_where_the_dual_is_not_unique():
    def make_request(seed, method="auto"):
        sample = np.random.default_rng(seed).integers(12, size=1000)
        source = {"family": "empirical", "sample": sample}
        interval = {"method": method, "resamples": 30}
        pair = source, discrete(np.arange(12))
        return request(*pair, expression("x != y"), sides=["lower"], interval=interval)

    covered, methods = coverage(make_request, 0.0, 15)
    assert methods == {"bootstrap"}
    assert covered >= 0.8
    assert coverage(lambda seed: make_request(seed, "normal"), 0.0, 15)[0] < 0.5


def test_two_continuous_laws_are_cut_into_cells():
    solved = solve(KIND, request(target={"family": "normal", "mean": 1, "std": 2}, grid=300))
    assert_allclose(
        [solved["lower"], solved["upper"]], [2, 10], atol=solved["discretization_error"]
    )
    assert 0 < solved["discretization_error"] < 0.02


def test_an_infinite_mean_is_not_hidden_by_sampling():
    heavy = {"family": "student_t", "df": 2}
    solved = solve(KIND, request(heavy, samples=100))
    assert (solved["lower"], solved["upper"]) == (None, None)
    alike = solve(KIND, request(heavy, heavy, grid=50))
    assert (alike["lower"], alike["upper"]) == (0, None)
    assert (
        "heavy_tail" in solve(KIND, request(heavy, cost={"type": "distance"}, samples=99)).warnings
    )


def test_using_a_banned_move_warns():
    cost = {"type": "matrix", "values": [[1, 1e30], [1e30, 2]]}
    assert not solve(KIND, request(discrete([0, 1]), cost=cost, sides=["lower"])).warnings
    assert "huge_cost" in solve(KIND, request(discrete([0, 1]), cost=cost)).warnings


@pytest.mark.parametrize(
    ("changes", "pointer", "text"),
    [
        ({"samples": 20_000_000}, "/samples", "30,000,000"),
        ({"samples": 300_000, "include": ["coupling"]}, "/include", "250,000"),
        ({"source": discrete([1]), "samples": 9}, "/samples", "continuous"),
        ({"source": discrete([[1, 2]])}, "/target", "dimension"),
        ({"source": discrete([1, 2], [0.5, 0.6])}, "/source/probabilities", "1.1"),
        ({"cost": {"type": "matrix", "values": [[1, 2]]}}, "/cost/type", "discrete"),
        ({"cost": expression("x * z")}, "/cost/expression", "'z'"),
        (
            {"source": discrete([3]), "cost": expression("log(y)")},
            "/cost/expression",
            "x = 3, y = -1",
        ),
    ],
)
def test_refusals(changes, pointer, text):
    refused = refusal(KIND, request(**changes))
    assert refused.pointer == pointer
    assert text in refused.message
