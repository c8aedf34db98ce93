"""Turns the four rules of docs/sql.md into queries: for each written call, the rows that it may and must see.

Where the rules leave a choice, every choice passes:
- A call in ON may run for each pair of rows, or for each row of the one side that it and its guards read.
- A call in a correlated subquery may run for each matching pair, for each inner row that has a match,
  or for each outer row if it reads only that.
- An operand of `=` in the WHERE of a cross join is a join key, and may run for each row of its table.
- They may also run for inner rows with no match, if the correlated condition has a call, or if the outer rows
  depend on a call, a LIMIT, a window or an aggregate. docs/sql.md states this limit.
- Window keys that look the same may be one call, since a named window gives the same plan.
- HAVING, QUALIFY and ORDER BY may mean an item of the SELECT, or an aggregate or window in one, by repeating it.
- A volatile call need not see all its rows where an engine may stop early: under a LIMIT, in ON, in a
  subquery that is an expression, on the way to an empty result, or where other operands settle the value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from .tree import (
    AND,
    BOOL,
    EQUALS,
    FALSE,
    INT,
    ONE,
    OPERATORS,
    TRUE,
    Aggregate,
    Call,
    Derived,
    Expression,
    Item,
    Join,
    Node,
    Operation,
    Query,
    Select,
    SetOperation,
    Source,
    Subquery,
    Window,
    outer_tables,
)

COUNT = Aggregate(INT, "count({0})", ONE)


@dataclass(frozen=True)
class Site:
    """One written call."""

    call: Call
    readings: tuple[Select, ...]
    """One query for each way to run the call. A row has the argument, then whether it may and must be seen."""
    unless_empty: tuple[Query, ...]
    """If one of these has no rows, the call need see none."""
    is_guarded: bool
    is_window_key: bool = False


@dataclass(frozen=True)
class _Place:
    """Where an expression stands."""

    rows: tuple[Select, ...] = ()
    """The rows that it is evaluated for, in each reading."""
    only_if: tuple[Expression, ...] = ()
    surely_if: tuple[Expression, ...] = ()
    is_read_whole: bool = True
    unless_empty: tuple[Query, ...] = ()
    items: tuple[Expression, ...] = ()
    """Those of the SELECT that it may be repeating."""

    def over(self, *rows: Select) -> "_Place":
        return replace(self, rows=rows, only_if=(), surely_if=())

    def given(self, only_if: Iterable[Expression] = (), surely_if: Iterable[Expression] = ()) -> "_Place":
        return replace(self, only_if=(*self.only_if, *only_if), surely_if=(*self.surely_if, *surely_if))

    def needing(self, *queries: Query) -> "_Place":
        return replace(self, unless_empty=(*self.unless_empty, *queries))


def sites(query: Query) -> list[Site]:
    return [*_in_query(query, _Place())]


def _rows_of(source: Source, where: Iterable[Expression] = ()) -> Select:
    return Select((Item(ONE, "one"),), source, tuple(where))


def _in_query(query: Query, place: _Place, outer: Source | None = None) -> Iterator[Site]:
    if isinstance(query, SetOperation):
        place = replace(place, is_read_whole=place.is_read_whole and query.operator.startswith("UNION"))
        yield from _in_query(query.left, place)
        yield from _in_query(query.right, place)
        return

    def passing(conditions: Iterable[Expression]) -> list[Select]:
        if not outer_tables(query):
            return [_rows_of(query.source, conditions)]
        pairs = _rows_of(Join("CROSS", outer, query.source), conditions)
        has_match = Subquery(BOOL, "EXISTS ({0})", _rows_of(outer, conditions))
        readings = [pairs, _rows_of(query.source, [has_match]), _rows_of(outer)]
        has_remote_on = any(
            it.holds(Call) for join in outer.walk() if isinstance(join, Join) for it in join.on
        )
        is_unmatched = has_remote_on or _is_matched_late(query, outer)
        return [*readings, _uncorrelated(query, conditions)] if is_unmatched else readings

    place = replace(place, is_read_whole=place.is_read_whole and query.limit is None, items=())
    kept = passing(query.where)
    yield from _in_source(query.source, place.needing(query, kept[0]))

    conjuncts = [*_conjuncts(query.where)]
    local = passing([it for it in conjuncts if not it.holds(Call)])
    # A subquery is a join, which reads nothing of one side if the other is empty.
    filtering = place.needing(query, kept[0]) if any(it.holds(Subquery) for it in conjuncts) else place
    for condition, where in _among(conjuncts, filtering.over(*local)):
        if sides := _joined_by(condition, query.source):
            where = replace(where, rows=(*where.rows, *map(_rows_of, sides)), is_read_whole=False)
        yield from _in_expression(condition, where)

    if outer and _is_matched_late(query, outer):
        kept.append(_uncorrelated(query, conjuncts))
    place = (place.needing(query) if query.having or query.qualify else place).over(*kept)
    for key in query.keys:
        yield from _in_expression(key, place)
    listed = [item.value for item in query.items]
    sort_keys = [key.value for key in query.order if key.value not in listed]
    parts = [it for item in listed for it in item.walk() if isinstance(it, Aggregate | Window)]
    place = replace(place, items=(*listed, *parts))
    if query.keys or query.having or any(map(_has_aggregate, [*listed, *sort_keys, query.qualify])):
        grouping = {"items": (Item(COUNT, "n"),), "keys": query.keys, "is_rollup": query.is_rollup}
        groups = [replace(rows, **grouping) for rows in kept]
        yield from _in_conditions(query.having, place.over(*groups))
        place = place.over(*(replace(rows, having=query.having) for rows in groups))
    if query.qualify:
        yield from _in_expression(query.qualify, place)
        place = place.given(surely_if=[query.qualify])
    for key in sort_keys:
        yield from _in_expression(key, place)
    for value in listed:
        yield from _in_expression(value, replace(place, items=()))


def _uncorrelated(subquery: Select, conditions: Iterable[Expression]) -> Select:
    source = subquery.source
    return _rows_of(source, (it for it in conditions if not outer_tables(_rows_of(source, [it]))))


def _is_matched_late(subquery: Select, outer: Source) -> bool:
    correlated = [it for it in subquery.where if outer_tables(_rows_of(subquery.source, [it]))]
    read = [it for it in outer.walk() if isinstance(it, Derived) and it.alias in outer_tables(subquery)]
    has_limit = any(isinstance(it, Select) and it.limit is not None for table in read for it in table.walk())
    is_computed = any(it.holds(Call | Window | Aggregate) for it in read)
    return has_limit or is_computed or any(it.holds(Call) for it in correlated)


def _in_source(source: Source, place: _Place) -> Iterator[Site]:
    if isinstance(source, Derived):
        yield from _in_query(source.query, place)
    elif isinstance(source, Join):
        matches = _rows_of(replace(source, kind="INNER") if source.on else source)
        for side in (source.left, source.right):
            yield from _in_source(side, place.needing(matches))
        readings = map(_rows_of, [Join("CROSS", source.left, source.right), source.left, source.right])
        yield from _in_conditions(source.on, replace(place.over(*readings), is_read_whole=False))


def _in_conditions(conditions: Iterable[Expression], place: _Place) -> Iterator[Site]:
    for condition, where in _among(conditions, place):
        yield from _in_expression(condition, where)


def _among(conditions: Iterable[Expression], place: _Place) -> Iterator[tuple[Expression, _Place]]:
    """Each condition, with its place beside the others."""
    conditions = [*conditions]
    for at, condition in enumerate(conditions):
        yield condition, place.given(surely_if=conditions[:at] + conditions[at + 1 :])


def _joined_by(condition: Expression, source: Source) -> list[Source]:
    """The sides of the cross joins for which a condition of the WHERE can be the key."""
    if not (isinstance(source, Join) and isinstance(condition, Operation) and condition.template == EQUALS):
        return []
    is_key = source.kind == "CROSS" and len(outer_tables(condition)) > 1
    return [source.left, source.right] * is_key + _joined_by(condition, source.left)


def _in_expression(expression: Expression, place: _Place) -> Iterator[Site]:
    if expression in place.rows[0].keys:
        return
    if expression in place.items:
        place = replace(place, is_read_whole=False)
    match expression:
        case Call():
            yield _site(expression, place)
            yield from _in_expression(expression.argument, place)
        case Operation(template=template, operands=operands):
            operator = OPERATORS[template]
            for at, operand in enumerate(operands):
                only_if, surely_if = (
                    [Operation(BOOL, conditions[at], _mentioned(conditions[at], operands))]
                    if at in conditions
                    else []
                    for conditions in (operator.only_if, operator.surely_if)
                )
                yield from _in_expression(operand, place.given(only_if, surely_if))
        case Aggregate():
            place = place.over(*(_rows_of(rows.source, rows.where) for rows in place.rows))
            if expression.filter:
                yield from _in_expression(expression.filter, place)
                place = place.given(only_if=[expression.filter])
            yield from _in_expression(expression.argument, place)
        case Window():
            place = place.over(*place.rows)
            if expression.argument:
                yield from _in_expression(expression.argument, place)
            for key in [*expression.partition, *(key.value for key in expression.order)]:
                yield from (replace(site, is_window_key=True) for site in _in_expression(key, place))
        case Subquery():
            if expression.operand:
                yield from _in_expression(expression.operand, place)
            yield from _in_query(expression.query, _Place(is_read_whole=False), place.rows[0].source)


def _site(call: Call, place: _Place) -> Site:
    is_owed = call.volatility == "volatile" and place.is_read_whole
    must = _all([*place.only_if, *place.surely_if]) if is_owed else FALSE
    items = (Item(call.argument, "argument"), Item(_all(place.only_if), "may"), Item(must, "must"))
    readings = (replace(rows, items=items + rows.items) for rows in place.rows)
    complete = tuple(reading for reading in readings if not outer_tables(reading))
    return Site(call, complete, place.unless_empty, is_guarded=bool(place.only_if))


def _mentioned(template: str, operands: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """Blanks the operands that a condition leaves out, so that it is not taken to read their tables."""
    return tuple(it if f"{{{at}}}" in template else ONE for at, it in enumerate(operands))


def _all(conditions: Iterable[Expression]) -> Expression:
    result = TRUE
    for condition in conditions:
        result = condition if result is TRUE else Operation(BOOL, AND, (result, condition))
    return result


def _conjuncts(conditions: Iterable[Expression]) -> Iterator[Expression]:
    for condition in conditions:
        is_and = isinstance(condition, Operation) and condition.template == AND
        yield from _conjuncts(condition.operands) if is_and else [condition]


def _has_aggregate(node: Node | None) -> bool:
    if node is None or isinstance(node, Select):
        return False
    return isinstance(node, Aggregate) or any(map(_has_aggregate, node.children()))
