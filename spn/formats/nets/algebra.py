"""Building expressions that read well. Plain numbers are worked out; parameters stay as names."""

from collections.abc import Mapping

from spn.net.expressions import Expr, Named, Operation, Variable, number, operation, walk

ZERO: Expr = number(0)
ONE: Expr = number(1)


def literal(expr: Expr) -> float | None:
    """The value of an expression that neither the marking nor --set can change."""
    return None if any(isinstance(node, Named) for node in walk(expr)) else expr.constant


def _worked_out(expr: Expr) -> Expr:
    value = literal(expr)
    return expr if value is None else number(value)


def plus(a: Expr, b: Expr) -> Expr:
    if literal(a) == 0 or literal(b) == 0:
        return b if literal(a) == 0 else a
    if (value := literal(b)) is not None and value < 0:
        b = operation("neg", number(-value))
    return _worked_out(operation("+", a, b))


def negative(a: Expr) -> Expr:
    if isinstance(a, Operation) and a.operator == "neg":
        return a.operands[0]
    return _worked_out(operation("neg", a))


def minus(a: Expr, b: Expr) -> Expr:
    return plus(a, negative(b))


def times(a: Expr, b: Expr) -> Expr:
    if literal(a) == 1 or literal(b) == 1:
        return b if literal(a) == 1 else a
    if literal(a) == -1 or literal(b) == -1:
        return negative(b if literal(a) == -1 else a)
    return _worked_out(operation("*", a, b))


def over(a: Expr, b: Expr) -> Expr:
    return a if literal(b) == 1 else _worked_out(operation("/", a, b))


def joined(operator: str, terms: list[Expr]) -> Expr:
    return terms[0] if len(terms) == 1 else operation(operator, *terms)


def never_negative(*exprs: Expr) -> bool:
    """True only where that is plain to see."""
    return not any(
        (node.constant or 0) < 0 or (isinstance(node, Operation) and node.operator in ("neg", "log"))
        for expr in exprs
        for node in walk(expr)
    )


def quotient(a: Expr, b: Expr) -> Expr:
    """Division of whole numbers as in C and Java: towards zero."""
    exact = operation("/", a, b)
    if never_negative(a, b):
        return operation("floor", exact)
    return operation("if", operation(">=", exact, ZERO), operation("floor", exact), operation("ceil", exact))


def remainder(a: Expr, b: Expr) -> Expr:
    """What `quotient` leaves over."""
    return operation("%", a, b) if never_negative(a, b) else minus(a, times(b, quotient(a, b)))


def rounded(a: Expr) -> Expr:
    return operation("floor", operation("+", a, number(0.5)))


def may_be_fractional(expr: Expr) -> bool:
    return any(
        (node.constant or 0) % 1 or getattr(node, "operator", "") in ("/", "^", "sqrt", "exp", "log")
        for node in walk(expr)
    )


def places_in(expr: Expr) -> set[str]:
    return {node.name for node in walk(expr) if isinstance(node, Variable)}


def shifted(expr: Expr, changes: Mapping[str, int]) -> Expr:
    """The value that an expression will have once each place has gained so many tokens."""
    if isinstance(expr, Variable):
        return plus(expr, number(changes.get(expr.name, 0)))
    if isinstance(expr, Operation):
        return operation(expr.operator, *(shifted(operand, changes) for operand in expr.operands))
    return expr
