"""Requests that are nearly a valid example, with numbers and sizes pushed to their edges.

Requests drawn from the schema alone seldom pass the checks across fields, so few reach a solver.
"""

import copy

EDGES = (0, 0, 1, -1, 2, 0.5, 1e-300, 1e-12, 1 - 1e-16, 0.999999, 1e12, 1e100, -1e100)
FACTORS = (0, -1, 1e-200, 1e-9, 1e9, 1e90)


def _slots(node):
    """Every (container, key) of the tree, but only the ends of a long list."""
    keys = node if isinstance(node, dict) else sorted({0, len(node) - 1} & {*range(len(node))})
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _slots(node[key])


def _mapped(node, change):
    if isinstance(node, list):
        return [_mapped(child, change) for child in node]
    if isinstance(node, dict):
        return {name: _mapped(child, change) for name, child in node.items()}
    return change(node) if type(node) in (int, float) else node


def _mutated(value, rng):
    if isinstance(value, list) and value:
        factor = rng.choice(FACTORS)
        return rng.choice(
            [
                value[:1],
                value[:2],
                value[: len(value) // 2 + 1],
                value[::-1],
                value[:1] * len(value),
                _mapped(value, lambda number: number * factor),
                _mapped(value, lambda number: number * factor),
                _mapped(value, lambda number: number + 1e9),
                _mapped(value, round),
            ]
        )
    return rng.choice(EDGES) if type(value) in (int, float) else value


def mutate(request, rng):
    mutant = copy.deepcopy(request)
    for _ in range(rng.choice((1, 1, 2, 3))):
        slots = [
            (node, key) for node, key in _slots(mutant) if not isinstance(node[key], str | dict)
        ]
        node, key = rng.choice(slots)
        node[key] = _mutated(node[key], rng)
    return mutant
