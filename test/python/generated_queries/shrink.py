"""Cuts a failing query down for as long as it fails in the same way."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace

from .tables import TABLES
from .tree import (
    INT,
    ONE,
    Column,
    Derived,
    Expression,
    Join,
    Literal,
    Node,
    Query,
    Select,
    SetOperation,
    SortKey,
    Table,
    outer_tables,
)

MOST_ATTEMPTS = 600


def shrink(query: Query, still_fails: Callable[[Query], bool]) -> Query:
    """`still_fails` also gets queries that are not valid, such as one that reads a dropped column."""
    tried = {query}
    while True:
        inner = [it for it in query.walk() if isinstance(it, Query) and not outer_tables(it)]
        for candidate in sorted([*inner, *_variants(query)], key=Node.size):
            if candidate in tried or outer_tables(candidate):
                continue
            if len(tried) > MOST_ATTEMPTS:
                return query
            tried.add(candidate)
            if still_fails(candidate):
                query = candidate
                break
        else:
            return query


def _variants(node: Node) -> Iterator[Node]:
    """The node with one simplification, anywhere in it."""
    yield from _stand_ins(node)
    for member in fields(node):
        value = getattr(node, member.name)
        changes = []
        if isinstance(value, tuple):
            can_shorten = member.name != "operands" and (len(value) > 1 or member.name not in ("items", "on"))
            for at, element in enumerate(value):
                changes += [value[:at] + value[at + 1 :]] if can_shorten else []
                changes += [(*value[:at], it, *value[at + 1 :]) for it in _variants(element)]
        elif isinstance(value, Node):
            changes += _variants(value)
        if value and member.default in (None, False) and member.name not in ("name", "operand"):
            changes.append(member.default)
        for change in changes:
            variant = replace(node, **{member.name: change})
            # As a key, a number would be read as a position.
            if not any(isinstance(it, Literal) for it in _keys(variant)):
                yield variant


def _keys(node: Node) -> tuple[Expression, ...]:
    return (node.value,) if isinstance(node, SortKey) else node.keys if isinstance(node, Select) else ()


def _stand_ins(node: Node) -> Iterator[Node]:
    match node:
        case Literal() | Column():
            pass
        case Expression():
            yield from (
                it for it in [*node.walk()][1:] if isinstance(it, Expression) and it.type == node.type
            )
            yield from [ONE] if node.type == INT else []
        case Join() | SetOperation():
            yield from (node.left, node.right)
        case Derived():
            yield from (Table(name, node.alias) for name in TABLES)
        case Select():
            for key in node.keys:
                simpler = (it for it in _variants(key) if not isinstance(it, Literal))
                yield from (_substituted(node, key, it) for it in simpler)


def _substituted(value: object, old: Node, new: Node) -> object:
    if value == old:
        return new
    if isinstance(value, tuple):
        return tuple(_substituted(it, old, new) for it in value)
    if isinstance(value, Node):
        return type(value)(*(_substituted(getattr(value, it.name), old, new) for it in fields(value)))
    return value
