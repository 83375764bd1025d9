"""The diffusion coefficient gamma(t): a number, or a formula that is parsed and never executed."""

import ast
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from deblur_cli.errors import UsageError
from deblur_cli.parameters import check_number
from deblur_cli.wording import option

Formula = Callable[[Any], Any]

MAX_LENGTH = 200
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "sin", "sqrt", "tan", "tanh")}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_AS_TYPESET = str.maketrans({"^": "**", "\u2212": "-", "\u00d7": "*", "\u00b7": "*", "\u00a0": " "})
_ALLOWED = f"Use numbers, t, pi, e, + - * / ^ and {', '.join(_FUNCTIONS)}, as in '0.1*(3-2*t)'."


def integrate_gamma(gamma: float | str, end: float) -> float:
    """The integral of gamma over (0, end), where gamma must be positive."""
    try:
        constant = float(gamma)
    except ValueError:
        return _integrate_formula(str(gamma), end)
    check_number("gamma", constant)
    return constant * end


@lru_cache(maxsize=8)
def _integrate_formula(text: str, end: float) -> float:
    """The integral of gamma(t) from 0 to `end`. A gamma that is not positive there is refused."""
    formula = _parse(text)
    times = np.linspace(0, end, 20001)[1:-1]
    with np.errstate(all="ignore"):
        values = np.broadcast_to(formula(times), times.shape)
        if (wrong := np.flatnonzero(~(np.isfinite(values) & (values > 0)))).size:
            raise UsageError(
                f"{option('gamma')} must be positive and finite on (0, {end:g}), but {text!r} is "
                f"{values[wrong[0]]:.3g} "
                f"at t = {times[wrong[0]]:.4g}. Change the formula or {option('time')}."
            )
        from scipy.integrate import quad

        total, _, _, *trouble = quad(formula, 0, end, epsabs=0, epsrel=1e-9, limit=200, full_output=True)
    if trouble or not 0 < total < math.inf:
        raise UsageError(
            f"The integral of {option('gamma')} {text!r} over (0, {end:g}) does not converge. Change the formula."
        )
    return float(total)


def _parse(text: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise UsageError(f"{option('gamma')} is longer than {MAX_LENGTH} characters. Shorten the formula.")
    try:
        return _build(ast.parse(text.strip().translate(_AS_TYPESET), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError):
        raise UsageError(f"{option('gamma')} {text!r} is not a formula in t. {_ALLOWED}") from None


def _build(node: ast.expr) -> Formula:
    """The function of t that a syntax tree stands for. Only arithmetic and listed names are allowed."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            # Floats overflow at once, where a tower of integer powers would run for ever.
            return lambda t: float(number)
        case ast.Name(id="t"):
            return lambda t: t
        case ast.Name(id=name) if name in _CONSTANTS:
            return lambda t: _CONSTANTS[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _call(_OPERATORS[type(op)], operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _call(_OPERATORS[type(op)], left, right)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _call(_FUNCTIONS[name], argument)
    raise SyntaxError


def _call(function: np.ufunc, *nodes: ast.expr) -> Formula:
    arguments = [_build(node) for node in nodes]
    return lambda t: function(*(argument(t) for argument in arguments))
