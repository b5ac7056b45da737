"""Formulas in x, y, z and t. Python's parser gives the tree; a whitelist gives its meaning. Nothing is executed."""

import ast
import copy
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Self

import numpy as np

from bregman_hpc.errors import InputError, suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 100

_VARIABLES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf}
_UNARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, re.sub("^a(?=sin|cos|tan)", "arc", name)), 1) for name in _UNARY},
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">=", "^": "**"})

RESERVED = (*_VARIABLES, "t", *_CONSTANTS, *_FUNCTIONS)

# Of the points, and of the values of t and the parameters.
Term = Callable[[np.ndarray, Mapping[str, float]], Any]


class Formula:
    """A checked formula. Calling it on an array of points, one to a row, gives its values.

    `names` are those of the parameters that it uses, whose values `given` supplies.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.dimension, self.uses_time, self.names = 0, False, list[str]()
        self.values: Mapping[str, float] = {}
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}.")
        source = " ".join(text.translate(_TYPOGRAPHY).split())
        if stray := re.search(r"[^A-Za-z0-9_ .,+\-*/()<>=!]", source):
            raise self._error(f"the character {stray[0]!r} is not allowed.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                tree = ast.parse(re.sub(r"\blambda\b", "λ", source), mode="eval")
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except SyntaxError as error:
            if "nested" in error.msg:
                raise self._too_deep() from None
            raise self._error(f"{error.msg}. Write products with *, as in 2*x.") from None
        self._term = self._translate(tree.body, depth=0)

    def given(self, values: Mapping[str, float]) -> Self:
        other = copy.copy(self)
        other.values = values
        other.require_known()
        return other

    def require_known(self) -> None:
        for name in self.names:
            if name not in self.values:
                known = [*_VARIABLES, "t", *_CONSTANTS, *self.values]
                raise self._error(f"unknown name '{name}'. {suggestion(name, known)}")

    def __call__(self, points: np.ndarray, time: float = np.nan) -> np.ndarray:
        self.require_known()
        if self.dimension > points.shape[-1]:
            raise self._error(f"it uses {_VARIABLES[self.dimension - 1]}, but the mesh is {points.shape[-1]}D.")
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._term(points, {**self.values, "t": time}), points.shape[:-1])

    def _translate(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise self._too_deep()

        def apply(function: Callable[..., Any], *operands: ast.expr) -> Term:
            terms = [self._translate(operand, depth + 1) for operand in operands]
            return lambda points, values: np.asarray(function(*(term(points, values) for term in terms)), dtype=float)

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                value = float(number) if number < 1e308 else np.inf
                return lambda points, values: value
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda points, values: _CONSTANTS[name]
            case ast.Name(id=name) if name in _VARIABLES:
                axis = _VARIABLES.index(name)
                self.dimension = max(self.dimension, axis + 1)
                return lambda points, values: points[..., axis]
            case ast.Name(id="t"):
                self.uses_time = True
                return lambda points, values: values["t"]
            case ast.Name(id=name):
                self.names.append(word := name.replace("λ", "lambda"))  # Python's parser keeps that word for itself
                return lambda points, values: values[word]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.operand)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.left, node.right)
            case ast.BoolOp(op=op):
                return apply(lambda *sides: reduce(_OPERATORS[type(op)], sides), *node.values)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return apply(
                    lambda *v: reduce(np.logical_and, (test(v[i], v[i + 1]) for i, test in enumerate(tests))),
                    node.left,
                    *node.comparators,
                )
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._error(f"unknown function '{name}'. {suggestion(name, _FUNCTIONS)}")
                function, arity = _FUNCTIONS[name]
                if len(node.args) != arity:
                    raise self._error(f"{name} takes {arity} argument(s), not {len(node.args)}.")
                return apply(function, *node.args)
            case ast.Tuple():
                raise self._error("a comma stands outside a function's arguments. Write decimals with a point.")
        raise self._error("only numbers, x, y, z, t, + - * / ^, comparisons and the listed functions are allowed.")

    def _too_deep(self) -> InputError:
        return self._error(f"it is nested more than {MAX_DEPTH} deep.")

    def _error(self, message: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"in the formula {shown!r}: {message}")
