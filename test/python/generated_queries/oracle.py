"""Asks DuckDB what a query gives, and whether a log of calls keeps to the rules."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import duckdb
from sql_session import Row

from .rules import Site, sites
from .sql_text import Dialect, sql_text
from .tables import TABLES
from .tree import FUNCTIONS, Aggregate, Call, Column, Literal, Query, Select, Subquery, Table, Window

Log = dict[int, Counter]
"""For each tag, how often each argument was seen."""


@dataclass(frozen=True)
class Breach:
    kind: str
    detail: str
    sites: list[Site]


class Oracle:
    def __init__(self) -> None:
        self._database = duckdb.connect(config={"threads": 1})
        for name, contents in TABLES.items():
            self._database.execute(";".join(contents.create(name)))
        for name, function in FUNCTIONS.items():
            self._database.execute(f"CREATE MACRO twin_{name}(x) AS {function.twin.format(x='x')}")

    def answer(self, query: Query) -> list[Row]:
        """Raises `duckdb.Error` for a query that is not valid."""
        return [*map(_plain, self._database.execute(sql_text(query, Dialect.DUCKDB)).fetchall())]

    def breaches(self, query: Query, log: Log) -> Iterator[Breach]:
        by_tag = defaultdict(list)
        for site in sites(query):
            by_tag[site.call.tag].append(site)
        for tag, group in by_tag.items():
            seen = log.get(tag, Counter())
            bounds = [self._bounds(site) for site in group]
            most = sum((it for it, _ in bounds), Counter())
            owed = [(site, rows) for site, (_, rows) in zip(group, bounds) if rows]
            if _owed_in_all(owed) - seen:
                owed = [(site, rows) for site, rows in owed if all(map(self.answer, site.unless_empty))]
            least = _owed_in_all(owed)
            call = group[0].call
            saw = f"{call.volatility}_{call.function}({tag}, ...) saw {_listed(seen)}"
            if seen.keys() - most.keys():
                yield Breach("a call saw an excluded row", f"{saw}, but may see only {_listed(most)}", group)
            elif seen - most:
                yield Breach("a call ran twice for a row", f"{saw}, but may see only {_listed(most)}", group)
            elif least - seen:
                kind = "a volatile call missed rows" if seen else "a volatile call never ran"
                yield Breach(kind, f"{saw}, but must see {_listed(least)}", group)

    def _bounds(self, site: Site) -> tuple[Counter, Counter]:
        """The arguments that a call may see, and those that it must."""
        most, least = Counter(), Counter()
        for reading in site.readings:
            rows = self.answer(reading)
            most |= Counter(argument for argument, may, *_ in rows if may)
            least |= Counter(argument for argument, _, must, *_ in rows if must)
        if _folds(site.call):
            ((constant, *_), *_) = self.answer(Select(site.readings[0].items[:1], Table("firm", "t")))
            has_to_fold = site.call.volatility == "immutable" and isinstance(site.call.argument, Literal)
            once = Counter([constant])
            most = once if has_to_fold and not site.is_guarded else most | once
        return most, least


def _owed_in_all(owed: list[tuple[Site, Counter]]) -> Counter:
    """Each site owes its own rows, but for window keys that look the same."""
    by_call = defaultdict(Counter)
    for at, (site, rows) in enumerate(owed):
        by_call[site.call if site.is_window_key else at] |= rows
    return sum(by_call.values(), Counter())


def _folds(call: Call) -> bool:
    return not any(
        isinstance(it, Column | Aggregate | Window | Subquery)
        or (isinstance(it, Call) and it.volatility == "volatile")
        for it in call.walk()
    )


def _plain(value: object) -> object:
    if isinstance(value, dict | tuple):
        return tuple(map(_plain, value.values() if isinstance(value, dict) else value))
    return value


def _listed(arguments: Counter) -> str:
    counts = sorted(arguments.items(), key=lambda it: (it[0] is None, it[0]))
    return "[" + ", ".join(f"{value}" if n == 1 else f"{value} x{n}" for value, n in counts) + "]"
