import numpy as np
import pytest

from tests.support.inline import refusal, solve
from tests.support.learning import ball, simulated_classes

FEATURES, SIGNS = simulated_classes(100)
LEARNED = {
    "name": "learned",
    "ambiguity": ball({"rule": "cross_validation"}),
    "metric": {"learn": "absolute"},
}
BASE = {
    "features": FEATURES,
    "target": SIGNS,
    "train_size": 30,
    "repeats": 1,
    "models": [LEARNED],
    "baselines": False,
    "include": ["splits"],
}


def evaluate(**changes):
    return solve("learning/evaluate", BASE | changes)


def test_scores_are_those_of_a_fit_on_each_stratified_split():
    found = evaluate(repeats=3, models=[{"name": "fixed", "ambiguity": ball(0.1)}], baselines=True)
    losses, accuracies = [], []
    for train in found["splits"]:
        assert (SIGNS[train] > 0).sum() == 12
        data = {"features": FEATURES[train], "target": SIGNS[train]}
        fit = solve("learning/fit", data | {"ambiguity": ball(0.1)})
        margins = np.delete(SIGNS * (FEATURES @ fit["coefficients"] + fit["intercept"]), train)
        losses.append(np.logaddexp(0, -margins).mean())
        accuracies.append((margins > 0).mean())
    (scores,), (plain, sparse) = found["models"], found["baselines"]
    assert scores["test_loss"]["mean"] == pytest.approx(np.mean(losses))
    assert scores["test_loss"]["std"] == pytest.approx(np.std(losses, ddof=1))
    assert scores["accuracy"]["values"] == pytest.approx(accuracies)
    assert plain["train_loss"]["mean"] < sparse["train_loss"]["mean"]


def test_nothing_is_learned_from_test_rows():
    before = evaluate()
    changed = FEATURES * 50 + 7
    changed[before["splits"][0]] = FEATURES[before["splits"][0]]
    first, second = before["models"][0], evaluate(features=changed)["models"][0]
    assert (first["train_loss"], first["radius"]) == (second["train_loss"], second["radius"])
    assert first["test_loss"] != second["test_loss"]


def test_noise_changes_the_metric_but_not_the_splits():
    clean, noisy = evaluate(), evaluate(noise=0.4)
    assert clean["splits"] == noisy["splits"]
    assert clean["models"][0]["train_loss"] != noisy["models"][0]["train_loss"]


def test_a_regression_has_no_accuracy_and_no_baselines():
    model = LEARNED | {"loss": "squared", "ambiguity": ball(0.01, order=2)}
    found = evaluate(target=FEATURES[:, 0], models=[model], train_size=0.5, baselines=True)
    assert found["train_size"] == 50
    assert found["models"][0]["test_loss"]["mean"] < 1e-6
    assert "accuracy" not in found["models"][0]
    assert "baselines" not in found.result


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"train_size": 100}, "/train_size"),
        ({"train_size": 10.5}, "/train_size"),
        ({"models": [LEARNED, LEARNED]}, "/models/1/name"),
        ({"models": [LEARNED | {"loss": "squared"}]}, "/models/0/ambiguity/order"),
        ({"models": [LEARNED | {"metric": "identity"}], "noise": 0.1}, "/noise"),
    ],
)
def test_refusals_point_at_the_field(changes, pointer):
    assert refusal("learning/evaluate", BASE | changes).pointer == pointer
