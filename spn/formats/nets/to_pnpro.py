"""A net as a GreatSPN project."""

from __future__ import annotations

import functools
import re
import unicodedata
from xml.etree import ElementTree

import attrs

from spn.errors import Diagnostic
from spn.formats.nets.algebra import ONE, ZERO, literal, minus, never_negative, over, times
from spn.formats.nets.densities import SHAPES
from spn.formats.nets.draft import Translation, renaming
from spn.formats.nets.export import Refusals, add, arcs_of, layout, priority_shift, title, xml_text
from spn.formats.nets.greatspn import FIGURES_HEADING
from spn.formats.nets.greatspn_formulas import GreatSpnFormulas
from spn.language import writer
from spn.language.writer import AND, ATOM, COMPARISON, NOT, OR, PRODUCT, SIGNED, SUM, Notation, Written
from spn.net.expressions import (
    CONDITIONS,
    Expr,
    Named,
    Number,
    Operation,
    Variable,
    operation,
    variables,
    walk,
)
from spn.net.laws import Gamma
from spn.net.net import Exponential, General, Immediate, Net, Transition

_KEYWORDS = {
    *GreatSpnFormulas.FUNCTIONS,
    *SHAPES,
    *re.findall(r"\w+", "x in is when ever clock True False Infinite All Act Card CN Subclass Fract Call"),
    *re.findall(
        r"\w+", "Factorial Binomial Sin Cos Tan Asin Acos Atan ordered unordered circular enum agent"
    ),
}
_SPACING = 6  # between rows and between columns, in the editor's units


def _ascii_name(name: str) -> str:
    """A name that both GreatSPN and .spn allow. A Greek letter is spelt out."""

    def spelt(letter: re.Match[str]) -> str:
        words = unicodedata.name(letter[0], "").lower().replace("lamda", "lambda").split()
        return words[-1] if words[:1] == ["greek"] else f"u{ord(letter[0]):04x}"

    letters = unicodedata.normalize("NFKD", writer.legal_name(name))
    name = re.sub(r"[^\0-\x7f]", spelt, "".join(c for c in letters if not unicodedata.combining(c)))
    return f"{name}_" if name in _KEYWORDS else writer.legal_name(name)


def _bare(expr: Expr) -> Expr:
    while isinstance(expr, Named) and not expr.is_parameter:
        expr = expr.body
    return expr


@attrs.frozen
class _GreatSpnNotation(Notation):
    """GreatSPN keeps conditions, whole numbers and real numbers apart."""

    integers: frozenset[str] = attrs.field(kw_only=True)  # the parameters that are whole
    refusals: Refusals = attrs.field(kw_only=True)

    def is_whole(self, expr: Expr) -> bool:
        expr = _bare(expr)
        if isinstance(expr, Operation):
            if expr.operator in ("floor", "ceil", *CONDITIONS):
                return True
            operands = expr.operands[1:] if expr.operator == "if" else expr.operands
            return expr.operator not in ("/", "^", "sqrt", "exp", "log") and all(map(self.is_whole, operands))
        if isinstance(expr, Named):
            return expr.name in self.integers
        return isinstance(expr, Variable) or self.text(expr).isdigit()

    def whole(self, expr: Expr) -> str:
        return self.text(expr) if self.is_whole(expr) else f"Round[{self.text(expr)}]"

    def real(self, expr: Expr) -> str:
        """An operand that makes a division or a power a real one."""
        text = self.text(expr, SIGNED)
        if not self.is_whole(expr):
            return text
        return f"{text}.0" if text.isdigit() else f"(1.0 * {text})"

    def condition(self, expr: Expr, at_least: int = OR) -> str:
        expr = _bare(expr)
        if not isinstance(expr, Operation) or expr.operator not in CONDITIONS:
            expr = Operation("!=", (expr, ZERO))
        if expr.operator == "not":
            text, binding = f"!{self.condition(expr.operands[0], ATOM)}", NOT
        elif expr.operator in ("and", "or"):
            sign, binding = (" && ", AND) if expr.operator == "and" else (" || ", OR)
            text = sign.join(self.condition(term, binding) for term in expr.operands)
        else:
            text = f" {expr.operator} ".join(self.text(side, SUM) for side in expr.operands)
            binding = COMPARISON
        return text if binding >= at_least else f"({text})"

    def written(self, expr: Expr) -> Written:
        if not isinstance(expr, Number):
            return super().written(expr)
        value = expr.constant or 0
        text = writer.number_text(value)
        if "." not in text and ("e" in text or abs(value) >= 2**31):
            text = re.sub(r"\d+", r"\g<0>.0", text, count=1)
        return (text if value >= 0 else f"({text})"), ATOM

    def operation(self, expr: Operation) -> Written:
        operator, first, last = expr.operator, expr.operands[0], expr.operands[-1]
        if operator in CONDITIONS:
            return f"If[{self.condition(expr)}, 1, 0]", ATOM
        match operator:
            case "+" | "*":
                return super().operation(expr)
            case "neg":  # Its minus sign binds more loosely than its plus.
                return f"(-{self.text(first, ATOM)})", ATOM
            case "/":
                at_risk = self.is_whole(first) or variables(first)
                divisor = self.real(last) if at_risk else self.text(last, SIGNED)
                return f"{self.text(first, PRODUCT)} / {divisor}", PRODUCT
            case "^":
                return f"Pow[{self.real(first)}, {self.text(last)}]", ATOM
            case "%" if never_negative(expr):
                return f"Mod[{self.text(first)}, {self.text(last)}]", ATOM
            case "%":
                return self.written(
                    minus(first, times(last, operation("floor", operation("/", first, last))))
                )
            case "if":
                return f"If[{self.condition(first)}, {self.text(expr.operands[1])}, {self.text(last)}]", ATOM
            case "min" | "max":
                pair = f"{operator.title()}[{{}}, {{}}]".format
                return functools.reduce(pair, (self.text(term, ATOM) for term in expr.operands)), ATOM
            case "log":
                self.refusals.add("a logarithm", expr.span, "Write its value instead.")
        return f"{operator.title()}[{self.text(first)}]", ATOM


def write_pnpro(net: Net) -> Translation:
    return _Writer(net).write()


class _Writer:
    def __init__(self, net: Net) -> None:
        self.net, self.refusals = net, Refusals(".pnpro")
        values = [*(p.name for p in net.parameters), *(p.name for p in net.places)]
        self.own = [*values, *(t.name for t in net.transitions)]
        self.legal = writer.unique_names(self.own, _ascii_name)
        self.names = writer.flat_names(
            net, dict(zip(values, self.legal, strict=False)), self.legal[len(values) :]
        )
        self.notation = _GreatSpnNotation(self.reference, integers=_counts(net), refusals=self.refusals)
        self.raised = priority_shift(net)

    def reference(self, node: Variable | Named) -> str | None:
        return f"#{self.names.of(node)}" if isinstance(node, Variable) else self.names.of(node)

    def write(self) -> Translation:
        net, names, notation = self.net, self.names, self.notation
        self.refusals.check_clocks(net)
        root = ElementTree.Element("project", name=title(net), version="121")
        page = add(root, "gspn", name=title(net))
        nodes, edges = add(page, "nodes"), add(page, "edges")
        # A constant comes after those that it reads.
        ordered = sorted(net.parameters, key=lambda p: len(_names_behind(p.definition)))
        for row, parameter in enumerate(ordered):
            whole = parameter.name in notation.integers
            value = (notation.whole if whole else notation.text)(parameter.definition)
            kind, name = "INTEGER" if whole else "REAL", names.values[parameter.name]
            add(nodes, "constant", name=name, consttype=kind, value=value, x=2, y=2 + 2 * row)
        place_spots, transition_spots = (
            [{"x": 14 + _SPACING * column, "y": 3 + _SPACING * row} for column, row in spots]
            for spots in layout(net)
        )
        for place, spot in zip(net.places, place_spots, strict=True):
            add(
                nodes,
                "place",
                name=names.values[place.name],
                marking=notation.whole(place.definition),
                **spot,
            )
        for t, name, spot in zip(net.transitions, names.transitions, transition_spots, strict=True):
            guard = {} if t.guard is None else {"guard": notation.condition(t.guard)}
            add(nodes, "transition", name=name, **self.timing(t), **guard, **spot)
            for kind, arc in arcs_of(t):
                ends = [names.values[net.places[arc.place].name], name]
                tail, head = reversed(ends) if kind == "output" else ends
                if literal(arc.multiplicity) != 0:
                    add(
                        edges,
                        "arc",
                        tail=tail,
                        head=head,
                        kind=kind.upper(),
                        mult=notation.whole(arc.multiplicity),
                    )
        self.refusals.raise_any()
        warnings = renaming("names", zip(self.own, self.legal, strict=True))
        if figures := writer.figure_lines(net, names):
            page = add(root, "measures", name=f"{title(net)} measures", gspn_name=title(net))
            add(page, "assignments")
            add(page, "greatspn")
            add(
                add(page, "formulas"),
                "formula",
                language="ALL",
                comment="\n".join([FIGURES_HEADING, *figures]),
            )
            message = "'failed when' and the measures are kept in a comment, which only spn reads"
            warnings.append(Diagnostic(message, warning=True))
        return Translation(xml_text(root), tuple(warnings))

    def timing(self, t: Transition) -> dict[str, object]:
        delay, notation = t.delay, self.notation
        if isinstance(delay, Immediate):
            return {
                "type": "IMM",
                "weight": notation.text(delay.weight),
                "priority": delay.priority + self.raised,
            }
        if isinstance(delay, Exponential):
            servers = "Infinite" if t.servers is None else notation.whole(t.servers)
            return {"type": "EXP", "delay": notation.text(delay.rate), "nservers": servers}
        return {"type": "GEN", "delay": self.density(delay, t)}

    def density(self, delay: General, t: Transition) -> str:
        given, text = delay.arguments, self.notation.text
        if delay.parts:
            return " + ".join(
                f"{text(weight, PRODUCT)} * "
                + (f"({self.density(part, t)})" if part.parts else self.density(part, t))
                for weight, part in delay.parts
            )
        if delay.law.atoms:
            return f"I[{text(next(iter(given.values())))}]"
        if isinstance(delay.law, Gamma) and delay.law.shape % 1 == 0:
            stages = given.get("stages") or given.get("shape") or ONE
            return f"Erlang[{text(given.get('rate') or over(stages, given['mean']))}, {text(stages)}]"
        if delay.name == "uniform" or ("mode" in given and _is_symmetric(delay)):
            return f"{delay.name.title()}[{text(given['low'])}, {text(given['high'])}]"
        remedy = "GreatSPN has det, uniform, erlang, symmetric triangular, and mixtures of them."
        self.refusals.add(f"the {delay.name} delay of '{t.name}'", t.span, remedy)
        return ""


def _is_symmetric(triangular: General) -> bool:
    low, high = triangular.law.support
    return abs((triangular.arguments["mode"].constant or 0) - (low + high) / 2) <= 1e-15 * high


def _names_behind(expr: Expr) -> set[str]:
    return {node.name for node in walk(expr) if isinstance(node, Named)}


def _counts(net: Net) -> frozenset[str]:
    """The parameters that count tokens or servers."""
    counts = [place.definition for place in net.places]
    for t in net.transitions:
        counts += [t.servers or ONE, *(arc.multiplicity for _, arc in arcs_of(t))]
    used = (node for count in counts for node in walk(count) if isinstance(node, Named) and node.is_parameter)
    return frozenset(node.name for node in used if (node.constant or 0) % 1 == 0)
