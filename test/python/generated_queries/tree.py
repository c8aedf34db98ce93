"""The syntax tree of a generated query, and the functions and operators that it can hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from types import UnionType

INT, BOOL, STRUCT = "int", "bool", "struct"


@dataclass(frozen=True)
class Function:
    type: str
    twin: str
    """What test/fixtures/calls/tagged.ts computes, in SQL that both engines read."""


FUNCTIONS = {
    "mix": Function(INT, "(({x} * 3 + 1) % 7)"),
    "holes": Function(INT, "(CASE WHEN {x} % 3 <> 0 THEN {x} END)"),
    "fill": Function(INT, "coalesce({x}, 4)"),
    "odd": Function(BOOL, "({x} % 2 <> 0)"),
    "box": Function(
        STRUCT,
        "(CASE WHEN {x} % 4 <> 0 THEN {{a: {x} + 1, b: CASE WHEN {x} % 2 <> 0 THEN {{c: {x} + 2}} END}} END)",
    ),
}
VOLATILITIES = ("immutable", "stable", "volatile")


@dataclass(frozen=True)
class Operator:
    """The conditions are keyed by an operand's position, and written over the operands."""

    type: str
    operands: tuple[str, ...]
    only_if: dict[int, str] = field(default_factory=dict)
    """An operand must not be evaluated unless this holds."""
    surely_if: dict[int, str] = field(default_factory=dict)
    """An operand may be skipped unless this holds, since the others can settle the result."""


OPERATORS = {
    "({0} + {1})": Operator(INT, (INT, INT)),
    "({0} - {1})": Operator(INT, (INT, INT)),
    "({0} % 3)": Operator(INT, (INT,)),
    "abs({0})": Operator(INT, (INT,)),
    "nullif({0}, {1})": Operator(INT, (INT, INT), surely_if={1: "({0} IS NOT NULL)"}),
    "{0}['a']": Operator(INT, (STRUCT,)),
    "{0}['b']['c']": Operator(INT, (STRUCT,)),
    "coalesce({0}, {1})": Operator(INT, (INT, INT), {1: "({0} IS NULL)"}),
    "coalesce({0}, {1}, {2})": Operator(
        INT, (INT, INT, INT), {1: "({0} IS NULL)", 2: "({0} IS NULL AND {1} IS NULL)"}
    ),
    "(CASE WHEN {0} THEN {1} END)": Operator(INT, (BOOL, INT), {1: "{0}"}),
    "(CASE WHEN {0} THEN {1} ELSE {2} END)": Operator(
        INT, (BOOL, INT, INT), {1: "{0}", 2: "({0} IS NOT TRUE)"}
    ),
    "(CASE WHEN {0} THEN {1} WHEN {2} THEN {3} END)": Operator(
        INT, (BOOL, INT, BOOL, INT), {1: "{0}", 2: "({0} IS NOT TRUE)", 3: "(({0} IS NOT TRUE) AND {2})"}
    ),
    "(CASE {0} WHEN 1 THEN {1} WHEN {2} THEN 5 ELSE {3} END)": Operator(
        INT,
        (INT, INT, INT, INT),
        {
            1: "({0} = 1)",
            2: "(({0} = 1) IS NOT TRUE)",
            3: "(({0} = 1 OR {0} = {2}) IS NOT TRUE)",
        },
        surely_if={2: "({0} IS NOT NULL)"},
    ),
    "({0} = {1})": Operator(BOOL, (INT, INT)),
    "({0} <> {1})": Operator(BOOL, (INT, INT)),
    "({0} < {1})": Operator(BOOL, (INT, INT)),
    "({0} >= {1})": Operator(BOOL, (INT, INT)),
    "({0} IS DISTINCT FROM {1})": Operator(BOOL, (INT, INT)),
    "({0} IS NULL)": Operator(BOOL, (INT,)),
    "({0} IS NOT NULL)": Operator(BOOL, (INT,)),
    "({0}['b'] IS NULL)": Operator(BOOL, (STRUCT,)),
    "({0} IS TRUE)": Operator(BOOL, (BOOL,)),
    "(NOT {0})": Operator(BOOL, (BOOL,)),
    "({0} AND {1})": Operator(BOOL, (BOOL, BOOL), surely_if={0: "{1}", 1: "{0}"}),
    "({0} OR {1})": Operator(BOOL, (BOOL, BOOL), surely_if={0: "(NOT {1})", 1: "(NOT {0})"}),
    "coalesce({0}, false)": Operator(BOOL, (BOOL,)),
    "(CASE WHEN {0} THEN {1} ELSE false END)": Operator(BOOL, (BOOL, BOOL), {1: "{0}"}),
    "({0} BETWEEN {1} AND {2})": Operator(
        BOOL, (INT, INT, INT), surely_if={1: "({0} <= {2})", 2: "({0} >= {1})"}
    ),
    "({0} IN (1, 2, {1}))": Operator(BOOL, (INT, INT), surely_if={1: "({0} NOT IN (1, 2))"}),
    "({0} IN ({1}, 0, 3, 5, 6))": Operator(BOOL, (INT, INT), surely_if={1: "({0} NOT IN (0, 3, 5, 6))"}),
    "({0} NOT IN (2, {1}))": Operator(BOOL, (INT, INT), surely_if={1: "({0} <> 2)"}),
}
AND, EQUALS = "({0} AND {1})", "({0} = {1})"


@dataclass(frozen=True)
class Node:
    def children(self) -> Iterator["Node"]:
        for value in vars(self).values():
            if isinstance(value, tuple):
                yield from value
            elif isinstance(value, Node):
                yield value

    def holds(self, kind: type["Node"] | UnionType) -> bool:
        return any(isinstance(node, kind) for node in self.walk())

    def size(self) -> int:
        return 1 + sum(child.size() for child in self.children())

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children():
            yield from child.walk()


@dataclass(frozen=True)
class Expression(Node):
    type: str


@dataclass(frozen=True)
class Literal(Expression):
    text: str


@dataclass(frozen=True)
class Column(Expression):
    table: str
    name: str


@dataclass(frozen=True)
class Call(Expression):
    """Calls that share a tag can be equal to the letter, which tempts an optimizer to merge them."""

    function: str
    volatility: str
    tag: int
    argument: Expression


@dataclass(frozen=True)
class Operation(Expression):
    template: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Aggregate(Expression):
    template: str
    argument: Expression
    filter: Expression | None = None


@dataclass(frozen=True)
class SortKey(Node):
    value: Expression
    direction: str


@dataclass(frozen=True)
class Window(Expression):
    """Its frame holds whole groups of peers, so ties cannot change its value."""

    function: str
    argument: Expression | None
    partition: tuple[Expression, ...]
    order: tuple[SortKey, ...]


@dataclass(frozen=True)
class Subquery(Expression):
    template: str
    query: "Select"
    operand: Expression | None = None


@dataclass(frozen=True)
class Table(Node):
    name: str
    alias: str


@dataclass(frozen=True)
class Derived(Node):
    query: "Query"
    alias: str
    is_cte: bool = False


@dataclass(frozen=True)
class Join(Node):
    kind: str
    left: "Source"
    right: "Source"
    on: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Item(Node):
    value: Expression
    name: str | None = None


@dataclass(frozen=True)
class Select(Node):
    """With `order`, every item follows as a further sort key, so that only one order is right."""

    items: tuple[Item, ...]
    source: "Source"
    where: tuple[Expression, ...] = ()
    keys: tuple[Expression, ...] = ()
    is_rollup: bool = False
    having: tuple[Expression, ...] = ()
    qualify: Expression | None = None
    is_distinct: bool = False
    order: tuple[SortKey, ...] = ()
    limit: int | None = None


@dataclass(frozen=True)
class SetOperation(Node):
    operator: str
    left: Select
    right: Select


Source = Table | Derived | Join
Query = Select | SetOperation
TRUE, FALSE, ONE = Literal(BOOL, "true"), Literal(BOOL, "false"), Literal(INT, "1")


def outer_tables(node: Node) -> set[str]:
    """The aliases that a node reads and does not define."""
    if isinstance(node, Column):
        return {node.table}
    read = set().union(*map(outer_tables, node.children()))
    return read - _aliases(node.source) if isinstance(node, Select) else read


def _aliases(source: Source) -> set[str]:
    return _aliases(source.left) | _aliases(source.right) if isinstance(source, Join) else {source.alias}
