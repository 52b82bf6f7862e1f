"""The arithmetic in a profile. It is interpreted, never executed, and an unknown input gives None."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from pydantic_core import CoreSchema, core_schema

LONGEST = 300

Values = Mapping[str, float]
_Term = Callable[[Values], float | None]

_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.And: lambda *values: all(values),
    ast.Or: lambda *values: any(values),
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_OF_ALL: dict[str, Callable[..., float]] = {"min": min, "max": max, "abs": abs}
_OF_KNOWN: dict[str, Callable[[list[float]], float | None]] = {
    "first": lambda known: known[0] if known else None,
    "total": lambda known: sum(known) if known else None,
    "known": lambda known: float(bool(known)),
}


class Formula:
    """`names` are its inputs in order of appearance; `cases` are the values that some are tested for."""

    def __init__(self, source: object) -> None:
        if not isinstance(source, str | int | float):
            raise ValueError("must be a number or a formula in quotes")
        self.text = " ".join(str(source).split())
        self.names: list[str] = []
        self.cases: dict[str, list[float]] = {}
        if len(self.text) > LONGEST:
            raise ValueError(f"a formula has at most {LONGEST} characters")
        try:
            self._term = self._compile(ast.parse(self.text, mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"{self.text!r} is not a formula") from None

    def __call__(self, values: Values) -> float | None:
        return self._term(values)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(cls)

    def _compile(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(int() | float() as number) if abs(number) < 1e30:
                return lambda _: float(number)
            case ast.Name("unknown"):
                return lambda _: None
            case ast.Name(name):
                if name not in self.names:
                    self.names.append(name)
                return lambda values: values.get(name)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)], [left, right])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)], [operand])
            case ast.BoolOp(word, operands):
                return self._apply(_OPERATORS[type(word)], operands)
            case ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                if isinstance(left, ast.Name) and isinstance(sign, ast.Eq | ast.NotEq):
                    self._note_case(left.id, right)
                return self._apply(_OPERATORS[type(sign)], [left, right])
            case ast.Call(ast.Name("bit"), [ast.Name(name) as word, ast.Constant(int() as n)], []) if n < 64:
                self.cases.setdefault(name, []).append(2.0**n)
                return self._apply(lambda value: int(value) >> n & 1, [word])
            case ast.IfExp(test, body, orelse):
                if isinstance(test, ast.Name):
                    self._note_case(test.id, ast.Constant(1))
                then, when, otherwise = self._compile(body), self._compile(test), self._compile(orelse)
                return lambda v: None if (met := when(v)) is None else then(v) if met else otherwise(v)
            case ast.Call(ast.Name(name), [_, *others] as arguments, []) if name in _OF_ALL:
                if bool(others) != (name == "abs"):
                    return self._apply(_OF_ALL[name], arguments)
            case ast.Call(ast.Name(name), [_, *_] as arguments, []) if name in _OF_KNOWN:
                terms = [self._compile(argument) for argument in arguments]
                return lambda v: _finite(_OF_KNOWN[name]([x for t in terms if (x := t(v)) is not None]))
        raise ValueError(
            f"{ast.unparse(node)!r} is not allowed in a formula; use + - * /, a comparison, if and else, "
            f"or {', '.join([*_OF_ALL, *_OF_KNOWN, 'bit'])}"
        )

    def _note_case(self, name: str, against: ast.expr) -> None:
        if isinstance(against, ast.Constant) and (value := self._compile(against)({})) is not None:
            self.cases.setdefault(name, []).append(value)

    def _apply(self, function: Callable[..., float], operands: list[ast.expr]) -> _Term:
        terms = [self._compile(operand) for operand in operands]

        def term(values: Values) -> float | None:
            inputs = [each(values) for each in terms]
            try:
                return None if None in inputs else _finite(float(function(*inputs)))
            except ZeroDivisionError:
                return None

        return term


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
