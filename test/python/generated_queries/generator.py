"""Makes a query, and the settings to run it with, from a seed."""

import itertools
from dataclasses import dataclass, field, replace
from random import Random

from .tables import TABLES
from .tree import (
    BOOL,
    EQUALS,
    FUNCTIONS,
    INT,
    ONE,
    OPERATORS,
    STRUCT,
    Aggregate,
    Call,
    Column,
    Derived,
    Expression,
    Item,
    Join,
    Literal,
    Operation,
    Query,
    Select,
    SetOperation,
    SortKey,
    Source,
    Subquery,
    Table,
    Window,
    outer_tables,
)

NAMES = ("id", "k", "x", "y")
JOINS = ("INNER", "INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI", "CROSS")
AGGREGATES = ("sum({0})", "sum({0})", "min({0})", "max({0})", "count({0})", "count(DISTINCT {0})")
DIRECTIONS = ("ASC NULLS LAST", "ASC NULLS FIRST", "DESC NULLS LAST", "DESC NULLS FIRST")
# Chosen more often than the other conditions, so that few results are empty.
MOSTLY_TRUE = ("({0} <> {1})", "({0} >= {1})", "({0} IS NOT NULL)", "({0} OR {1})", "({0} NOT IN (2, {1}))")
MOST_TABLES = 3
MOST_NODES = 100


@dataclass(frozen=True)
class Settings:
    pipelining: bool
    partitions: int
    batch_size: int
    sharing: bool
    """If so, the answer is checked as ever, but a repeated immutable or stable call cannot be seen."""


@dataclass
class _Scope:
    """What an expression can be made of."""

    leaves: list[Expression]
    subqueries: float = 0
    """The chance of a subquery, in each place that could hold one."""
    subquery_types: tuple[str, ...] = (INT, BOOL)
    can_correlate: bool = False
    written: list[Expression] = field(default_factory=list)
    """Earlier expressions with calls, to be written again."""


def generate(seed: int) -> tuple[Query, Settings]:
    random = Random(seed)
    settings = Settings(
        random.random() < 0.6, random.choice([1, 4]), random.choice([2, 5, 8192]), sharing=seed % 5 == 4
    )
    while True:
        query = _Generator(random).statement()
        if query.holds(Call) and query.size() <= MOST_NODES:
            return query, settings


class _Generator:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.pick = random.choice
        self.tags = itertools.count(1)
        self.aliases = (f"t{number}" for number in itertools.count(1))
        self.tables = 0
        self.ctes: list[Query] = []

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def some(self, *weights: float) -> range:
        """A range of length n, with the nth weight."""
        return range(self.random.choices(range(len(weights)), weights)[0])

    def statement(self) -> Query:
        query = self.query(depth=2)
        if isinstance(query, Select) and self.chance(0.3):
            values = dict.fromkeys(item.value for item in query.items)
            return replace(query, items=tuple(map(Item, values)))
        return query

    def query(self, depth: int) -> Query:
        types = [INT, *(self.pick([INT, INT, INT, BOOL, STRUCT]) for _ in self.some(2, 4, 3))]
        names = self.random.sample(NAMES, len(types))
        if self.chance(0.08):
            operator = self.pick(["UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT"])
            sides = [self.select([INT] * len(names), names, depth - 1) for _ in range(2)]
            return SetOperation(operator, *sides)
        return self.select(types, names, depth)

    def select(self, types: list[str], names: list[str], depth: int) -> Select:
        source, columns = self.source(depth)
        rows = _Scope(columns, subqueries=0.08 if depth > 0 else 0, can_correlate=True)
        select = Select((), source, tuple(self.condition(rows) for _ in self.some(8, 8, 3, 1)))
        # DataFusion runs IN and EXISTS only in a WHERE.
        written = [it for it in rows.written if not it.holds(Subquery)]
        scope = rows = replace(rows, subqueries=rows.subqueries / 2, subquery_types=(INT,), written=written)
        if self.chance(0.28):
            select, scope = self.grouped(select, replace(rows, subqueries=0))
        if self.chance(0.17):
            windows = [self.window(replace(scope, subqueries=0)) for _ in self.some(0, 3, 1)]
            scope = _Scope([*scope.leaves[:3], *windows, *windows])
            if self.chance(0.25):
                operands = (windows[0], self.operand(INT, scope, 1))
                select = replace(select, qualify=Operation(BOOL, "({0} >= {1})", operands))
        values = [self.expression(type, scope, self.pick([0, 1, 1, 2, 2, 3])) for type in types]
        select = replace(select, items=tuple(map(Item, values, names)))
        if STRUCT in types:
            return select
        select = replace(select, is_distinct=self.chance(0.1))
        return self.ordered(select, scope, depth) if self.chance(0.25) else select

    def grouped(self, select: Select, rows: _Scope) -> tuple[Select, _Scope]:
        # Nothing else repeats a key's calls, which SQL would read as the key.
        keys = [
            self.expression(INT, _Scope(rows.leaves), self.pick([0, 1, 1, 2])) for _ in self.some(2, 5, 2)
        ]
        keys = [*dict.fromkeys(keys)]
        aggregates = [self.aggregate(rows) for _ in self.some(0, 2, 3, 1)]
        groups = _Scope(keys + aggregates)
        having = tuple(self.expression(BOOL, groups, 2) for _ in self.some(6, 3, 1))
        is_rollup = bool(keys) and self.chance(0.15)
        return replace(select, keys=tuple(keys), is_rollup=is_rollup, having=having), groups

    def ordered(self, select: Select, scope: _Scope, depth: int) -> Select:
        def value() -> Expression:
            if select.is_distinct or self.chance(0.4):
                return self.pick(select.items).value
            return self.expression(INT, _Scope(scope.leaves), 2)

        values = dict.fromkeys(value() for _ in self.some(0, 3, 1))
        order = tuple(SortKey(it, self.pick(DIRECTIONS)) for it in values)
        if values.keys() - {item.value for item in select.items}:
            # DataFusion refuses a sort key that reads a column whose name an item has taken.
            select = replace(select, items=tuple(replace(it, name=f"{it.name}2") for it in select.items))
        # A subquery's ORDER BY means nothing without a LIMIT.
        has_limit = depth < 2 or self.chance(0.5)
        return replace(select, order=order, limit=self.random.randint(1, 6) if has_limit else None)

    def source(self, depth: int) -> tuple[Source, list[Expression]]:
        source, columns = self.relation(depth)
        while self.tables < MOST_TABLES and self.chance(0.35):
            kind = self.pick(JOINS)
            right, right_columns = self.relation(depth)
            on = () if kind == "CROSS" else self.join_conditions(columns, right_columns)
            source = Join(kind, source, right, on)
            columns = columns if kind in ("SEMI", "ANTI") else columns + right_columns
        return source, columns

    def join_conditions(self, left: list[Expression], right: list[Expression]) -> tuple[Expression, ...]:
        conditions = [self.key_equality(left, right) for _ in self.some(2, 8, 1)]
        if not conditions or self.chance(0.35):
            conditions.append(self.expression(BOOL, _Scope(left + right), self.pick([1, 2, 3])))
        return tuple(conditions)

    def key_equality(self, *sides: list[Expression]) -> Expression:
        keys = (self.expression(INT, _Scope(side), self.pick([0, 0, 1, 2])) for side in sides)
        return Operation(BOOL, EQUALS, tuple(keys))

    def relation(self, depth: int) -> tuple[Source, list[Expression]]:
        alias = next(self.aliases)
        if self.ctes and self.chance(0.4):
            self.tables += MOST_TABLES
            derived = Derived(self.pick(self.ctes), alias, is_cte=True)
        elif depth > 0 and self.chance(0.4):
            derived = Derived(self.query(depth - 1), alias, is_cte=self.chance(0.3))
            self.ctes += [derived.query] if derived.is_cte else []
        else:
            self.tables += 1
            name = self.pick([*TABLES])
            return Table(name, alias), [Column(INT, alias, column) for column in TABLES[name].columns]
        items = (derived.query if isinstance(derived.query, Select) else derived.query.left).items
        return derived, [Column(item.value.type, alias, item.name) for item in items]

    def condition(self, scope: _Scope) -> Expression:
        if self.chance(2 * scope.subqueries):
            return self.subquery(BOOL, scope)
        return self.expression(BOOL, scope, self.pick([1, 1, 2, 2, 3]))

    def subquery(self, type: str, outer: _Scope) -> Expression:
        source, columns = self.relation(depth=1 if self.chance(0.3) else 0)
        inner = _Scope(columns)
        where = [self.expression(BOOL, inner, 2) for _ in self.some(4, 4, 1)]
        template = "({0})"
        if type == BOOL:
            template = self.pick(
                ["({1} IN ({0}))", "({1} NOT IN ({0}))", "EXISTS ({0})", "(NOT EXISTS ({0}))"]
            )
        is_exists = "EXISTS" in template
        if outer.can_correlate and self.chance(0.9 if is_exists else 0.3):
            where.append(self.key_equality(columns, outer.leaves))
            if is_exists and self.chance(0.3):
                where.append(self.expression(BOOL, _Scope(columns + outer.leaves), 2))
            self.random.shuffle(where)
        value = self.aggregate(inner) if type == INT else ONE if is_exists else self.expression(INT, inner, 1)
        operand = self.expression(INT, _Scope(outer.leaves), 1) if "IN" in template else None
        return Subquery(type, template, Select((Item(value),), source, tuple(where)), operand)

    def aggregate(self, rows: _Scope) -> Expression:
        argument = self.expression(INT, rows, self.pick([0, 1, 1, 2]))
        condition = self.expression(BOOL, rows, self.pick([1, 2])) if self.chance(0.3) else None
        return Aggregate(INT, self.pick(AGGREGATES), argument, condition)

    def window(self, scope: _Scope) -> Expression:
        def value() -> Expression:
            return self.expression(INT, scope, self.pick([0, 1, 1, 2]))

        function = self.pick(["sum", "min", "count", "rank", "dense_rank"])
        is_rank = function.endswith("rank")
        partition = tuple(value() for _ in self.some(1, 1))
        order = tuple(SortKey(value(), self.pick(DIRECTIONS)) for _ in self.some(not is_rank, 2))
        return Window(INT, function, None if is_rank else value(), partition, order)

    def expression(self, type: str, scope: _Scope, depth: int) -> Expression:
        """It reads a leaf of the scope, or else it is a call on a constant."""
        leaves = [leaf for leaf in scope.leaves if leaf.type == type]
        if leaves and (depth <= 0 or self.chance(0.6 if type == STRUCT else 0.1)):
            return self.pick(leaves)
        written = [it for it in scope.written if it.type == type]
        if written and self.chance(0.2):
            return self.pick(written)
        if type in scope.subquery_types and self.chance(scope.subqueries):
            return self.subquery(type, scope)
        if type == STRUCT or self.chance(0.45 if type == INT else 0.12):
            expression = self.call(type, scope, depth)
        else:
            expression = self.operation(type, scope, depth)
        if expression.holds(Call):
            scope.written.append(expression)
        return expression

    def call(self, type: str, scope: _Scope, depth: int) -> Expression:
        argument = self.literal() if self.chance(0.06) else self.expression(INT, scope, depth - 1)
        earlier = [it for it in scope.written if isinstance(it, Call) and it.type == type]
        if earlier and outer_tables(argument) and self.chance(0.1):
            return replace(self.pick(earlier), argument=argument)
        function = self.pick([name for name, it in FUNCTIONS.items() if it.type == type])
        volatility = self.pick(["immutable"] * 4 + ["volatile"] * 4 + ["stable"])
        return Call(type, function, volatility, next(self.tags), argument)

    def operation(self, type: str, scope: _Scope, depth: int) -> Expression:
        choices = [template for template, it in OPERATORS.items() if it.type == type]
        choices += [template for template in choices if template in MOSTLY_TRUE] * 2
        if depth <= 0:
            choices = [template for template in choices if set(OPERATORS[template].operands) == {INT}]
        if any(leaf.type == STRUCT for leaf in scope.leaves):
            choices += [template for template in choices if STRUCT in OPERATORS[template].operands] * 4
        template = self.pick(choices)
        first, *rest = OPERATORS[template].operands
        operands = [self.expression(first, scope, depth - 1)]
        operands += [self.operand(it, scope, depth - 1) for it in rest]
        return Operation(type, template, tuple(operands))

    def operand(self, type: str, scope: _Scope, depth: int) -> Expression:
        return self.literal() if type == INT and self.chance(0.4) else self.expression(type, scope, depth)

    def literal(self) -> Expression:
        return Literal(INT, "CAST(NULL AS BIGINT)" if self.chance(0.04) else str(self.random.randint(0, 6)))
