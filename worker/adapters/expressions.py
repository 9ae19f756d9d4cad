"""An expression as a function of arrays, which solvers can call without knowing its origin."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from schemas.expressions import Comparison, Node, parse_expression
from worker.solvers.arrays import Floats
from worker.solvers.errors import InvalidInput

# Solvers square and add these values.
LARGEST_VALUE = 1e150


def _choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    return _undefined_with(np.where(condition != 0, if_true, if_false), [condition])


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda base, exponent: np.asarray(base) ** exponent,
    "negate": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "min": np.minimum,
    "max": np.maximum,
    "where": _choose,
}
_RELATIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def compile_expression(text: str, variables: Sequence[str], pointer: str) -> Callable[..., Floats]:
    """A function of one array for each variable, in order. The arrays broadcast together.

    It returns a new array of their common shape, or raises InvalidInput naming the first point at
    which the value is not finite.
    """
    tree = parse_expression(text, variables, pointer)

    def function(*arguments: ArrayLike) -> Floats:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        named = dict(zip(variables, arrays, strict=True))
        with np.errstate(all="ignore"):
            values = np.asarray(_evaluate(tree, named))
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        if values.shape != shape or isinstance(tree, str):
            values = np.broadcast_to(values, shape).copy()
        if values.size and not -LARGEST_VALUE <= values.min() <= values.max() <= LARGEST_VALUE:
            raise InvalidInput(_describe_fault(values, named), pointer)
        return values

    return function


def _evaluate(node: Node, named: Mapping[str, Floats]) -> Any:
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return named[node]
    operands = (_evaluate(operand, named) for operand in node.operands)
    if isinstance(node, Comparison):
        holds, left = 1.0, next(operands)
        for relation, right in zip(node.relations, operands, strict=True):
            holds = _undefined_with(holds * _RELATIONS[relation](left, right), [left, right])
            left = right
        return holds
    if node.name in ("min", "max"):
        return reduce(_OPERATIONS[node.name], operands)
    return _OPERATIONS[node.name](*operands)


def _undefined_with(values: Any, inputs: list[Any]) -> Any:
    """NumPy reads a comparison with NaN as false, which would hide an undefined value."""
    for given in inputs:
        if (is_undefined := np.isnan(given)).any():
            values = np.where(is_undefined, np.nan, values)
    return values


def _describe_fault(values: Floats, named: Mapping[str, Floats]) -> str:
    index = np.unravel_index(np.argmin(np.abs(values) <= LARGEST_VALUE), values.shape)
    point = ", ".join(
        f"{name} = {np.broadcast_to(array, values.shape)[index]:.10g}"
        for name, array in named.items()
    )
    fault = f"beyond {LARGEST_VALUE:g} in size" if np.isfinite(values[index]) else "not finite"
    return (
        f"the expression is {fault} at {point}; change it, or give that point a value with "
        "where(condition, a, b)"
    )
