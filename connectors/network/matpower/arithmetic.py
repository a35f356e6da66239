"""The little arithmetic that case files hold, worked out without MATLAB and without `eval`."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

MAX_CHARACTERS = 500
_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
)
_CONSTANTS = {name: float(number) for names in _COLUMNS for number, name in enumerate(names.split(), 1)}
_CONSTANTS |= {"PQ": 1.0, "PV": 2.0, "REF": 3.0, "NONE": 4.0, "pi": np.pi, "Inf": np.inf, "NaN": np.nan}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_EVERY = "every_one"


class Workspace:
    """Variables by their last name: `mpc.bus` is `bus`. Its methods raise ValueError for what they cannot follow."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}

    def value_of(self, text: str) -> Any:
        return self._guarded(lambda: self._value(_parsed(text)))

    def assign(self, target: str, text: str) -> None:
        """`Sbase = mpc.baseMVA * 1e6`, or `mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3`."""
        node, value = _parsed(target), self.value_of(text)
        if isinstance(node, ast.Call):
            self._guarded(lambda: operator.setitem(*self._cells(node), value))
        else:
            self.values[_name(node)] = np.copy(value)

    @staticmethod
    def _guarded(work: Callable[[], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return work()
        except (LookupError, TypeError, OverflowError, RecursionError):
            raise ValueError from None

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.List(elts=items):
                return np.array([float(self._value(item)) for item in items])
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self._value(node.operand))
            case ast.BinOp():
                left, right = self._value(node.left), self._value(node.right)
                if np.shape(left) != np.shape(right) and min(np.size(left), np.size(right)) > 1:
                    raise ValueError
                return _OPERATORS[type(node.op)](left, right)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call():
                matrix, cells = self._cells(node)
                return matrix[cells].squeeze()[()] if matrix[cells].size == 1 else matrix[cells]
        name = _name(node)
        return self.values[name] if name in self.values else np.float64(_CONSTANTS[name])

    def _cells(self, node: ast.Call) -> tuple[Any, Any]:
        matrix, places = self.values[_name(node.func)], []
        for argument, size in zip(node.args, np.shape(matrix), strict=True):
            is_every = isinstance(argument, ast.Name) and argument.id == _EVERY
            places.append(np.arange(size) if is_every else np.ravel(self._value(argument)).astype(int) - 1)
            if len(places[-1]) > size or (places[-1] < 0).any():
                raise ValueError
        return matrix, np.ix_(*places)


def _parsed(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise ValueError
    text = re.sub(r"\.([*/^])", r"\1", text).replace("^", "**").replace(":", _EVERY)
    text = re.sub(r"\[([\w\s,]*)\]", lambda listed: f"[{','.join(listed[1].replace(',', ' ').split())}]", text)
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError from None


def _name(node: ast.expr) -> str:
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return node.attr
    if isinstance(node, ast.Name):
        return node.id
    raise ValueError
