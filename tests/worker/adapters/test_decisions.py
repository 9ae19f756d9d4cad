import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize

from schemas.catalogue import CATALOGUE
from tests.support import inline

PROGRAM, MDP = "decisions/linear-program", "decisions/mdp"
VAR = {"type": "var", "level": 0.9}


def chance(mean, covariance, at_least, **fields):
    return {"mean": mean, "covariance": covariance, "at_least": at_least, "measure": VAR} | fields


def random_covariance(rng, size):
    factor = rng.normal(0, 0.1, (size, size)) / math.sqrt(size)
    return factor @ factor.T


def random_program(seed, units=1.0, size=1.0):
    rng, units = np.random.default_rng(seed), np.ones(4) * units
    return {
        "costs": rng.uniform(0.8, 1.2, 4) * units,
        "bounds": [[0, 6 * size / unit] for unit in units],
        "linear": [{"coefficients": units * [1, -1, 0, 0], "min": size, "max": size}],
        "chance_constraints": [
            chance(
                rng.uniform(0.9, 1.3, 4) * units,
                random_covariance(rng, 4) * np.outer(units, units),
                10 * size,
            )
            for _ in range(2)
        ],
    }


@pytest.mark.parametrize("seed", range(4))
def test_a_program_matches_a_general_nonlinear_solver(seed):
    program = random_program(seed)
    for constraint in program["chance_constraints"]:
        constraint["moment_uncertainty"] = {"mean_radius": 0.2, "covariance_radius": 1e-3}

    def slacks(x):
        return [
            c["mean"] @ x
            - 0.2 * math.sqrt(x @ c["covariance"] @ x)
            - 3 * math.sqrt(x @ c["covariance"] @ x + 1e-3 * x @ x)
            - 10
            for c in program["chance_constraints"]
        ]

    expected = minimize(
        lambda x: program["costs"] @ x,
        np.full(4, 4.0),
        bounds=program["bounds"],
        constraints=[
            {"type": "ineq", "fun": slacks},
            {"type": "eq", "fun": lambda x: x[0] - x[1] - 1},
        ],
        tol=1e-12,
    )
    found = inline.solve(PROGRAM, program)
    assert found["value"] == pytest.approx(expected.fun, rel=1e-7)
    assert found["certificate"]["gap"] < 1e-6
    assert min(slacks(np.array(found["solution"]))) > -1e-7
    largest = max(each["violation_probability"] for each in found["chance_constraints"])
    assert largest == pytest.approx(0.1)


@pytest.mark.parametrize(("units", "size"), [(1, 1e-6), (1, 1e9), ([1e-6, 1, 1e9, 1e3], 1)])
def test_a_program_holds_in_any_units(units, size):
    expected = size * inline.solve(PROGRAM, random_program(0))["value"]
    found = inline.solve(PROGRAM, random_program(0, np.array(units), size))
    assert found["value"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "measure", "k", "probability"),
    [
        ("any", VAR, 3, 0.1),
        ("symmetric_unimodal", {"type": "var", "level": 0.75}, math.sqrt(3) / 2, 0.25),
        ("symmetric_unimodal", {"type": "es", "level": 0.99}, 20 / 3, 0.005),
        ("symmetric", {"type": "var", "level": 0.3}, 0, 0.5),
    ],
)
def test_one_variable_has_a_closed_form(family, measure, k, probability):
    constraint = chance([2], [[0.01]], 5, family=family, measure=measure)
    found = inline.solve(PROGRAM, {"costs": [3], "chance_constraints": [constraint]})
    assert found["solution"] == pytest.approx([5 / (2 - 0.1 * k)])
    outcome = found["chance_constraints"][0]
    assert outcome["violation_probability"] == pytest.approx(probability)
    assert outcome["shadow_price"] == pytest.approx(3 / (2 - 0.1 * k))


@pytest.mark.parametrize("at_least", [0, 10])
def test_a_riskless_solution_is_never_violated(at_least):
    constraint = chance([1.0, 1.1], [[0, 0], [0, 0.04]], at_least)
    program = {
        "costs": [1, 1],
        "bounds": [[0, None], [0, 1e30]],
        "chance_constraints": [constraint],
    }
    found = inline.solve(PROGRAM, program)
    assert found["solution"] == [pytest.approx(at_least), 0]
    assert found["chance_constraints"][0]["violation_probability"] == 0


def test_a_distant_bound_is_not_taken_for_none():
    found = inline.solve(PROGRAM, {"costs": [1, -1], "bounds": [[1, 2], [0, 1e15]]})
    assert found["solution"][1] == pytest.approx(1e15)


def test_a_named_covariance_is_matched_by_name():
    covariance = {"columns": ["b", "a"], "rows": [[0.01, 0], [0, 1]]}
    program = {
        "costs": [1, 1],
        "variables": ["a", "b"],
        "bounds": [[0, 0], None],
        "chance_constraints": [chance({"b": 1.3}, covariance, 2)],
    }
    assert inline.solve(PROGRAM, program)["solution"] == pytest.approx([0, 2])


def test_infeasible_constraints_are_named_and_others_are_not():
    program = {
        "costs": [1, 1],
        "linear": [{"coefficients": [0, 1], "min": -50}, {"coefficients": [1, 0], "max": 1}],
        "chance_constraints": [chance([1, 0], [[0.01, 0], [0, 0]], 1)],
    }
    refusal = inline.refusal(PROGRAM, program)
    assert refusal.code == "infeasible"
    assert "/chance_constraints/0, /linear/1." in refusal.message


@pytest.mark.parametrize(
    ("fields", "pointer", "text"),
    [
        ({"costs": [-1]}, "/bounds", "without end"),
        ({"bounds": [[2, 1]]}, "/bounds/0", "above"),
        ({"bounds": []}, "/bounds", "0 pairs"),
        (
            {"chance_constraints": [chance([1], [[-1]], 1)]},
            "/chance_constraints/0/covariance",
            "-1",
        ),
        (
            {
                "chance_constraints": [
                    chance([1], [[1]], 1, family="gaussian", measure=VAR | {"level": 0.05})
                ]
            },
            "/chance_constraints/0/measure/level",
            "not convex",
        ),
    ],
)
def test_program_refusals(fields, pointer, text):
    program = {"costs": [1], "chance_constraints": [chance([1], [[0.01]], 1)]} | fields
    refusal = inline.refusal(PROGRAM, program)
    assert (refusal.code, refusal.pointer) == ("invalid_input", pointer)
    assert text in refusal.message


def random_process(seed, states=3, unit=1.0, discount=0.9):
    rng = np.random.default_rng(seed)
    return {
        "transitions": rng.dirichlet(np.ones(states), (states, 2)),
        "reward_mean": unit * rng.uniform(0.9, 1.1, (states, 2)),
        "reward_covariance": unit**2 * random_covariance(rng, 2 * states),
        "discount": discount,
        "initial": np.eye(states)[0],
        "measure": VAR,
    }


def guarantee(process, policy):
    moves = (policy[:, :, None] * process["transitions"]).sum(axis=1)
    states = process["initial"] @ np.linalg.inv(np.eye(len(policy)) - process["discount"] * moves)
    visits = (states[:, None] * policy).ravel()
    variance = visits @ process["reward_covariance"] @ visits
    return process["reward_mean"].ravel() @ visits - 3 * math.sqrt(variance)


@pytest.mark.parametrize("discount", [0, 0.9, 0.999999])
@pytest.mark.parametrize("seed", range(3))
def test_the_policy_attains_its_guarantee_and_a_direct_search_does_no_better(seed, discount):
    process = random_process(seed, discount=discount)
    found = inline.solve(MDP, process)
    direct = minimize(
        lambda p: -(1 - discount) * guarantee(process, np.column_stack([p, 1 - p])),
        np.full(3, 0.5),
        bounds=[(0, 1)] * 3,
        options={"eps": 1e-5},
    )
    value = found["guaranteed_return"]
    assert guarantee(process, np.array(found["policy"])) == pytest.approx(value, rel=1e-8)
    assert -direct.fun - 1e-8 <= (1 - discount) * value <= -direct.fun + 1e-5
    assert found["expected_return"] - 3 * found["return_std"] == pytest.approx(value)


def test_known_rewards_give_the_best_deterministic_policy():
    process = random_process(0) | {"reward_covariance": np.zeros((6, 6))}
    policies = [np.eye(2)[list(actions)] for actions in itertools.product(range(2), repeat=3)]
    best = max(policies, key=lambda policy: guarantee(process, policy))
    assert inline.solve(MDP, process)["policy"] == best.tolist()


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_process_holds_in_any_units(unit):
    expected = unit * inline.solve(MDP, random_process(1))["guaranteed_return"]
    found = inline.solve(MDP, random_process(1, unit=unit))
    assert found["guaranteed_return"] == pytest.approx(expected, rel=1e-8)


def test_an_action_forbidden_by_a_huge_penalty_costs_no_accuracy():
    mild, harsh = random_process(2), random_process(2)
    mild["reward_mean"][1, 0], harsh["reward_mean"][1, 0] = -10, -1e30
    expected = inline.solve(MDP, mild)["guaranteed_return"]
    assert inline.solve(MDP, harsh)["guaranteed_return"] == pytest.approx(expected, rel=1e-8)


def test_a_state_that_is_never_reached_gets_its_best_action():
    process = random_process(0, states=2) | {"transitions": [[[1, 0]] * 2] * 2}
    process["reward_mean"][1] = [0, 5]
    assert inline.solve(MDP, process)["policy"][1] == [0, 1]


@pytest.mark.parametrize(
    ("fields", "pointer", "text"),
    [
        ({"transitions": [[[0.5, 0.6]] * 2] * 2}, "/transitions/0/0", "1.1"),
        ({"reward_mean": [[1, 2]]}, "/reward_mean", "2 x 2"),
        ({"reward_covariance": np.eye(2)}, "/reward_covariance", "4 x 4"),
        ({"initial": [1]}, "/initial", "2 states"),
    ],
)
def test_process_refusals(fields, pointer, text):
    refusal = inline.refusal(MDP, random_process(0, states=2) | fields)
    assert refusal.pointer == pointer
    assert text in refusal.message


@pytest.mark.parametrize("kind", [PROGRAM, MDP])
def test_the_examples_run_without_warnings(kind):
    assert not inline.solve(kind, CATALOGUE[kind].example).warnings
