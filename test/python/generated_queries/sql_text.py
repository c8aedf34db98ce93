"""Writes a tree as SQL: with our calls, with their native twins for DataFusion, or for DuckDB."""

from collections.abc import Iterable
from enum import Enum, auto

from .tree import (
    FUNCTIONS,
    Aggregate,
    Call,
    Column,
    Derived,
    Item,
    Join,
    Literal,
    Node,
    Operation,
    Query,
    Select,
    SetOperation,
    SortKey,
    Subquery,
    Table,
    Window,
)


class Dialect(Enum):
    REMOTE = auto()
    NATIVE = auto()
    DUCKDB = auto()


def sql_text(query: Query, dialect: Dialect = Dialect.REMOTE, first_tag: int = 0) -> str:
    writer = _Writer(dialect, first_tag)
    body = writer.write(query)
    ctes = ", ".join(f"{name} AS ({text})" for text, name in writer.ctes.items())
    return f"WITH {ctes} {body}" if ctes else body


class _Writer:
    def __init__(self, dialect: Dialect, first_tag: int) -> None:
        self.dialect = dialect
        self.first_tag = first_tag
        self.ctes: dict[str, str] = {}

    def write(self, node: Node) -> str:
        write = self.write
        match node:
            case Literal():
                return node.text
            case Column():
                return f"{node.table}.{node.name}"
            case Call():
                return self.call(node)
            case Operation():
                return node.template.format(*map(write, node.operands))
            case Aggregate():
                text = node.template.format(write(node.argument))
                return f"{text} FILTER (WHERE {write(node.filter)})" if node.filter else text
            case Window():
                over = self.clause("PARTITION BY", node.partition) + self.clause("ORDER BY", node.order)
                argument = write(node.argument) if node.argument else ""
                # DataFusion's ranks are unsigned.
                return f"CAST({node.function}({argument}) OVER ({over.strip()}) AS BIGINT)"
            case Subquery():
                return node.template.format(write(node.query), node.operand and write(node.operand))
            case SortKey():
                return f"{write(node.value)} {node.direction}"
            case Item():
                has_its_name = isinstance(node.value, Column) and node.value.name == node.name
                return write(node.value) + (f" AS {node.name}" if node.name and not has_its_name else "")
            case Table():
                return f"{node.name} {node.alias}"
            case Derived(is_cte=True) if self.dialect != Dialect.DUCKDB:
                text = write(node.query)
                return f"{self.ctes.setdefault(text, f'cte{len(self.ctes)}')} {node.alias}"
            case Derived():
                return f"({write(node.query)}) {node.alias}"
            case Join():
                return self.join(node)
            case SetOperation():
                return f"({write(node.left)}) {node.operator} ({write(node.right)})"
            case Select():
                return self.select(node)
        raise TypeError(node)

    def clause(self, keyword: str, nodes: Iterable[Node | None], separator: str = ", ") -> str:
        text = separator.join(self.write(node) for node in nodes if node)
        return f" {keyword} {text}" if text else ""

    def call(self, call: Call) -> str:
        argument = self.write(call.argument)
        if self.dialect == Dialect.NATIVE:
            return FUNCTIONS[call.function].twin.format(x=argument)
        if self.dialect == Dialect.DUCKDB:
            return f"twin_{call.function}({argument})"
        return f"{call.volatility}_{call.function}({self.first_tag + call.tag}, {argument})"

    def join(self, join: Join) -> str:
        is_one_sided = join.kind in ("SEMI", "ANTI") and self.dialect != Dialect.DUCKDB
        kind = f"LEFT {join.kind}" if is_one_sided else join.kind
        left, right = self.write(join.left), self.write(join.right)
        right = f"({right})" if isinstance(join.right, Join) else right
        return f"{left} {kind} JOIN {right}{self.clause('ON', join.on, ' AND ')}"

    def select(self, select: Select) -> str:
        text = self.clause("SELECT DISTINCT" if select.is_distinct else "SELECT", select.items).strip()
        text += self.clause("FROM", [select.source]) + self.clause("WHERE", select.where, " AND ")
        if select.keys:
            keys = ", ".join(map(self.write, select.keys))
            text += f" GROUP BY ROLLUP ({keys})" if select.is_rollup else f" GROUP BY {keys}"
        text += self.clause("HAVING", select.having, " AND ") + self.clause("QUALIFY", [select.qualify])
        if select.order:
            labels = [(item.value, item.name or str(at)) for at, item in enumerate(select.items, 1)]
            known, sorted_by = dict(labels), {key.value for key in select.order}
            keys = [
                f"{known.get(key.value) or self.write(key.value)} {key.direction}" for key in select.order
            ]
            ties = [label for value, label in labels if value not in sorted_by]
            text += f" ORDER BY {', '.join(keys + ties)}"
            text += "" if select.limit is None else f" LIMIT {select.limit}"
        return text
