import ast
import string
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.expressions import Comparison, Operation, parse_expression
from worker.adapters.expressions import compile_expression
from worker.solvers.errors import InvalidInput

NAMES = ("x", "y")
SYMBOLS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.GtE: ">=",
    ast.Eq: "==",
}

texts = st.recursive(
    st.sampled_from(["x", "y", "2", ".5", "3.", "1e-3"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(list(SYMBOLS.values())), inner).map(" ".join),
        *(inner.map(form.format) for form in ("-{}", "+{}", "({})", "abs({})", "max(1, {}, y)")),
    ),
    max_leaves=10,
)
tokens = st.sampled_from([*"xy1.e(),*-<=[]'_ \n\0é", "max", "where", "lambda", "1e999"])


def from_python(node):
    match node:
        case ast.Constant(value):
            return float(value)
        case ast.Name(name):
            return name
        case ast.UnaryOp(ast.UAdd(), operand):
            return from_python(operand)
        case ast.UnaryOp(_, operand):
            return Operation("negate", (from_python(operand),))
        case ast.BinOp(left, operator, right):
            return Operation(SYMBOLS[type(operator)], (from_python(left), from_python(right)))
        case ast.Compare(left, operators, others):
            relations = tuple(SYMBOLS[type(operator)] for operator in operators)
            return Comparison(relations, tuple(map(from_python, [left, *others])))
    return Operation(node.func.id, tuple(map(from_python, node.args)))


@settings(max_examples=100)
@given(texts)
def test_the_tree_is_the_one_that_python_reads(text):
    assert parse_expression(text, NAMES) == from_python(ast.parse(text, mode="eval").body)


@settings(max_examples=100)
@given(texts | st.text(string.printable, max_size=20) | st.lists(tokens, max_size=12).map("".join))
def test_any_text_gives_finite_values_or_a_refusal(text):
    with suppress(InputError, InvalidInput):
        values = compile_expression(text, NAMES, "")([[-1.0], [0.0], [2.0]], [0.0, 3.0])
        assert values.shape == (3, 2)
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-1 * y", [-0.5, 1.0, -2.5]),
        ("(x > 0) + (x >= 0) - (y != 2)", [-1, 1, 1]),
        ("-1 < x <= 0", [0, 1, 0]),
        ("where(x > 0, log(x), min(x, y, 0))", [-1, 0, np.log(2)]),
        ("sqrt(abs(x)) / exp(0)", [1, 0, np.sqrt(2)]),
        ("7", [7, 7, 7]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(compile_expression(text, NAMES, "")([-1, 0, 2], [1, 2, 3]), expected)


@pytest.mark.parametrize("text", ["log(x)", "log(x) > 0", "where(sqrt(x), 1, 2)", "9**9**9**-x"])
def test_an_undefined_value_names_its_point(text):
    with pytest.raises(InvalidInput, match="not finite at x = -1, y = 5"):
        compile_expression(text, NAMES, "")([2, -1], 5)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x.real", "character 2"),
        ("open(x)", "not a function"),
        ("x ^ 2", "write a power"),
        ("x if y else 0", "an operator"),
        ("max(x)", "two or more"),
        ("(x", "the end"),
        ("1e999", "at most"),
        ("(" * 900 + "x" + ")" * 900, "depth"),
        ("-" * 1500 + "x", "depth"),
        ("x" + "+x" * 900, "depth"),
        ("x" * 2001, "2,000"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_expression(text, NAMES)
