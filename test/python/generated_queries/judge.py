"""Runs a query with our calls, and says what went wrong and whose fault that is."""

import contextlib
import json
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from enum import Enum

import duckdb
import pyarrow as pa
from harness import FIXTURES, ROOT, Server
from sql_session import Row, SqlError, SqlSession, cluster, settings

from .generator import Settings
from .oracle import Log, Oracle
from .shrink import shrink
from .sql_text import Dialect, sql_text
from .tables import TABLES, open_files
from .tree import Query, Select, Table

FUNCTIONS_MODULE = FIXTURES / "calls" / "tagged.ts"
TAGS_IN_A_QUERY = 1000
# DataFusion refuses a correlated NOT IN on values that can be NULL. It runs a twin over NOT NULL columns only
# because it overlooks that the twin can be NULL.
CORRELATED_NOT_IN = "null_aware anti join only supports single column join key"


class Culprit(Enum):
    OURS = "flight-udf"
    DATAFUSION = "DataFusion"
    """It goes wrong with native expressions in place of the calls too."""
    DUCKDB = "DuckDB"
    """It refuses the query, so nothing is known."""


@dataclass(frozen=True)
class Fault:
    culprit: Culprit
    kind: str
    detail: str


class Judge:
    def __init__(self, server: Server, session: SqlSession, *, is_clustered: bool) -> None:
        self._server = server
        self._session = session
        self._is_clustered = is_clustered
        self._oracle = Oracle()
        self._first_tag = 0
        self._settings: list[str] = []
        self.rows_seen = 0

    def fault(self, query: Query, chosen: Settings) -> Fault | None:
        try:
            return self._fault(query, chosen)
        except duckdb.Error as error:
            return Fault(Culprit.DUCKDB, f"refused: {_gist(error)}", str(error))

    def shrunk(self, query: Query, chosen: Settings, fault: Fault) -> tuple[Query, Fault]:
        """The smallest query found with the same kind of fault, and its fault."""
        faults = {query: fault}

        def still_fails(candidate: Query) -> bool:
            found = faults[candidate] = self.fault(candidate, chosen)
            return found is not None and (found.culprit, found.kind) == (fault.culprit, fault.kind)

        smallest = shrink(query, still_fails)
        return smallest, faults[smallest]

    def reproduction(self, query: Query, chosen: Settings, fault: Fault) -> str:
        """A script for flight-udf-sql."""
        names = sorted({it.name for it in query.walk() if isinstance(it, Table)})
        writes, definitions = _table_statements(names, "tables", self._is_clustered)
        dialect = Dialect.REMOTE if fault.culprit == Culprit.OURS else Dialect.NATIVE
        statements = [*writes, *definitions, *settings(**asdict(chosen)), sql_text(query, dialect)]
        notes = [f"With the functions of {FUNCTIONS_MODULE.relative_to(ROOT)}:", *fault.detail.splitlines()]
        return "\n".join([*(f"-- {note}" for note in notes), *(f"{it};" for it in statements)])

    def _fault(self, query: Query, chosen: Settings) -> Fault | None:
        expected = self._oracle.answer(query)
        self._apply(chosen)
        # Each run has tags of its own, because a cancelled query's calls can arrive late.
        self._first_tag += TAGS_IN_A_QUERY
        outcome = self._outcome(sql_text(query, Dialect.REMOTE, self._first_tag))
        log = self._take_log()
        if not _is_right(query, outcome, expected):
            return self._blame(query, outcome, expected)
        for breach in self._oracle.breaches(query, log):
            readings = [reading for site in breach.sites for reading in site.readings]
            if any(map(self._is_natively_wrong, [query, *readings])):
                return Fault(Culprit.DATAFUSION, "wrong rows on the way to a call", breach.detail)
            return Fault(Culprit.OURS, breach.kind, breach.detail)
        return None

    def _blame(self, query: Query, outcome: list[Row] | SqlError, expected: list[Row]) -> Fault:
        if isinstance(outcome, SqlError) and "tonic::transport" in str(outcome):
            # Every later query would fail in both forms, and be put down to DataFusion.
            raise RuntimeError(f"the cluster was lost while it ran {sql_text(query)}") from outcome
        native = self._outcome(sql_text(query, Dialect.NATIVE))
        if isinstance(outcome, SqlError) and CORRELATED_NOT_IN in str(outcome):
            return Fault(Culprit.DATAFUSION, f"refused: {_gist(outcome)}", str(outcome))
        if isinstance(native, SqlError):
            is_ours = not isinstance(outcome, SqlError) or _gist(outcome) != _gist(native)
        else:
            is_ours = isinstance(outcome, SqlError) or _is_right(query, native, expected)
        culprit, shown = (Culprit.OURS, outcome) if is_ours else (Culprit.DATAFUSION, native)
        if isinstance(shown, SqlError):
            return Fault(culprit, f"refused: {_gist(shown)}", str(shown))
        if not _is_ordered(query):
            shown, expected = sorted(shown, key=repr), sorted(expected, key=repr)
        is_alike = is_ours or Counter(outcome) == Counter(native)
        kind = "a wrong answer" if is_alike else "a wrong answer, and another with calls"
        return Fault(culprit, kind, f"gives  {shown}\nDuckDB {expected}")

    def _is_natively_wrong(self, query: Query) -> bool:
        native = self._outcome(sql_text(query, Dialect.NATIVE))
        return not isinstance(native, SqlError) and not _is_right(query, native, self._oracle.answer(query))

    def _outcome(self, sql: str) -> list[Row] | SqlError:
        try:
            return self._session.run(sql)
        except SqlError as error:
            # The program may have started again, without its settings.
            for statement in self._settings:
                self._session.run(statement)
            return error

    def _apply(self, chosen: Settings) -> None:
        statements = settings(**asdict(chosen))
        for statement in statements:
            if statement not in self._settings:
                self._session.run(statement)
        self._settings = statements

    def _take_log(self) -> Log:
        log = defaultdict(Counter)
        for tag, argument in json.loads(self._server.call("take_log", pa.array([0]))[0].as_py()):
            log[tag - self._first_tag][argument] += 1
            self.rows_seen += 1
        return log


@contextlib.contextmanager
def open_judge(*, is_clustered: bool = False) -> Iterator[Judge]:
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="flight-udf-"))
        server = stack.enter_context(Server(FUNCTIONS_MODULE, args=["--workers", "1"]))
        writes, definitions = _table_statements([*TABLES], folder, is_clustered)
        with SqlSession(server.address) as writer:
            writer.define(*writes)
        scheduler = stack.enter_context(cluster(server.address)) if is_clustered else None
        session = stack.enter_context(SqlSession(server.address, scheduler))
        session.define(*definitions)
        yield Judge(server, session, is_clustered=is_clustered)


def _table_statements(names: list[str], folder: str, is_clustered: bool) -> tuple[list[str], list[str]]:
    """Those that write the files, and those that define the tables. Ballista reads only files."""
    writes, definitions = [], []
    for name in names:
        if TABLES[name].is_parquet or is_clustered:
            writes += TABLES[name].write_files(name, folder)
            definitions.append(open_files(name, folder))
        else:
            definitions += TABLES[name].create(name)
    return writes, definitions


def _is_ordered(query: Query) -> bool:
    return isinstance(query, Select) and bool(query.order)


def _is_right(query: Query, outcome: list[Row] | SqlError, expected: list[Row]) -> bool:
    if isinstance(outcome, SqlError):
        return False
    return outcome == expected if _is_ordered(query) else Counter(outcome) == Counter(expected)


def _gist(error: Exception) -> str:
    """A message's opening words, without the names and numbers of one query."""
    cause = re.sub(r"Optimizer rule '\w+' failed caused by ", "", str(error).replace("\n", " "))
    text = re.sub(r"""[(\[].*|"[^"]*"|'[^']*'|\S*[\d_.]\S+|\d|\b(id|k|x|y)\b""", "", cause)
    return " ".join(text.split()[:10])
