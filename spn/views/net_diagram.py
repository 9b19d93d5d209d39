"""The net in the usual notation, with a box around each component instance."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import graphviz

from spn.errors import TooLarge
from spn.language.writer import delay_text, expression_text
from spn.net.expressions import Variable
from spn.net.net import Arc, Exponential, General, Immediate, Net, Place, Transition
from spn.views.diagram import GREY, INK, Diagram, caption, lines, new_graph, symbol, text

MOST_NODES = 600
_BARS = {
    Immediate: (4, INK, "immediate"),
    Exponential: (12, "white", "exponential"),
    General: (12, GREY, "general delay"),
}
_WRAP = 30


def net_diagram(net: Net) -> Diagram:
    if (size := len(net.places) + len(net.transitions)) > MOST_NODES:
        raise TooLarge(
            f"the net has {size:,} places and transitions, past the limit of {MOST_NODES} for a diagram",
            remedy="Draw it with fewer instances, using --set.",
        )
    heading = [
        net.name,
        *(_wrapped(f"failed when {net.failed.span.text}", 110) if net.failed and net.failed.span else []),
    ]
    legend = [
        (symbol(16, 16, round_=True), "place"),
        *((symbol(width, 18, fill), name) for width, fill, name in _BARS.values()),
    ]
    graph = new_graph(caption(heading, [legend]), nodesep="0.25", ranksep="0.35")
    _add_nodes(graph, net, ())
    for index, t in enumerate(net.transitions):
        for arc in t.inputs:
            graph.edge(f"p{arc.place}:mark", f"t{index}:mark", _multiplicity(arc, t, True))
        for arc in t.outputs:
            # An arc that returns tokens to where they start closes a loop; laying it out backwards keeps the flow.
            ends = f"t{index}:mark", f"p{arc.place}:mark"
            back = net.places[arc.place].initial > 0
            graph.edge(
                *ends[:: -1 if back else 1], _multiplicity(arc, t, False), dir="back" if back else None
            )
        for arc in t.inhibitors:
            graph.edge(
                f"p{arc.place}:mark",
                f"t{index}:mark",
                _multiplicity(arc, t, False),
                arrowhead="odot",
                arrowsize="0.9",
            )
    return Diagram(graph.source)


def _add_nodes(graph: graphviz.Digraph, net: Net, path: tuple[str, ...]) -> None:
    for index, place in enumerate(net.places):
        if place.instance == path:
            tokens = "•" * place.initial if place.initial <= 2 else str(place.initial)
            mark = symbol(max(26, 7 * len(tokens) + 6), 26, content=text(tokens), round_=True, port="mark")
            graph.node(f"p{index}", _labelled(mark, place, []), shape="plain")
    for index, t in enumerate(net.transitions):
        if t.instance == path:
            width, fill, _ = _BARS[type(t.delay)]
            details = [line for clause in _clauses(net, t) for line in _wrapped(_local(clause, t), _WRAP)]
            graph.node(
                f"t{index}", _labelled(symbol(width, 28, fill, port="mark"), t, details), shape="plain"
            )
    members: tuple[Place | Transition, ...] = (*net.places, *net.transitions)
    inner = dict.fromkeys(
        m.instance[: len(path) + 1] for m in members if m.instance[: len(path)] == path != m.instance
    )
    for number, instance in enumerate(inner):
        look = {
            "style": "rounded,filled",
            "color": "#b8c2cc",
            "fillcolor": ("#f4f6f8", "#e8edf2")[len(path) % 2],
        }
        box = graphviz.Digraph(f"{graph.name or 'cluster'}_{number}", graph_attr=look)
        box.attr(label=lines(text(instance[-1], bold=True)), labelloc="t", labeljust="l")
        _add_nodes(box, net, instance)
        graph.subgraph(box)


def _local(words: str, member: Place | Transition) -> str:
    """Inside its box, a name needs no prefix."""
    return words.replace(".".join(member.instance) + ".", "") if member.instance else words


def _wrapped(words: str, width: int) -> list[str]:
    return textwrap.wrap(
        " ".join(words.split()), width, max_lines=4, placeholder=" ...", break_long_words=False
    )


def _labelled(mark: str, member: Place | Transition, details: list[str]) -> str:
    words = "<br/>".join(
        [
            text(_local(member.name, member)),
            *(f'<font point-size="8">{text(d, GREY)}</font>' for d in details),
        ]
    )
    return f'<<table border="0" cellspacing="0" cellpadding="1"><tr><td>{mark}</td></tr><tr><td>{words}</td></tr></table>>'


def _clauses(net: Net, t: Transition) -> Iterator[str]:
    if (delay := delay_text(t.delay)) != "immediate":
        yield delay.removeprefix("immediate(").removesuffix(")") if isinstance(t.delay, Immediate) else delay
    if t.guard:
        yield f"when {expression_text(t.guard)}"
    if t.servers is None or t.servers.constant != 1:
        yield f"servers {expression_text(t.servers) if t.servers else 'inf'}"
    if t.resets:
        yield f"resets {', '.join(net.transitions[index].name for index in t.resets)}"
    if t.resume:
        yield "resume"


def _multiplicity(arc: Arc, t: Transition, is_input: bool) -> str | None:
    if is_input and isinstance(arc.multiplicity, Variable) and arc.multiplicity.index == arc.place:
        return "all"
    words = _local(expression_text(arc.multiplicity), t)
    return None if words == "1" else lines(*map(text, _wrapped(words, _WRAP)))
