"""Queries with their right answers, and the most calls that each may make, in every way of running them.

Our own cases are in test/fixtures/calls. More are read from ../shared/cases, where that folder exists.
"""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass

import pytest
from harness import FIXTURES, ROOT, Server
from sql_session import SqlError, SqlSession, cluster, settings

OWN = FIXTURES / "calls" / "cases.sql"
SHARED = ROOT.parent / "shared" / "cases" / "calls.sql"

# The cases that Ballista cannot run, with the reason that it gives.
BEYOND_BALLISTA = {
    "Our own rewrites 2": "range() is not in a file",
    "Constants fold 2": "range() is not in a file",
    "INSERT 1": "stubs is not in a file",
    "INSERT 2": "issued is not in a file",
    "CREATE TABLE AS 1": "tosses is not in a file",
    "Recursive CTE 1": "cannot send to executors, such as a recursive CTE",
    "Recursive CTE 2": "cannot send to executors, such as a recursive CTE",
}


@dataclass(frozen=True)
class Case:
    name: str
    statements: list[str]
    """The last is the query. The others prepare for it, and their calls count too."""
    gives: str
    most_calls: int | None


STATEMENT = re.compile(
    r"(?:^-- (?P<heading>.*)\n)?^(?P<sql>[^-\s][^;]*);\n(?:-- gives: (?P<gives>.*)\n(?:-- calls: (?P<calls>\d+)\n)?)?",
    re.MULTILINE,
)


def read_cases(path):
    """The CREATE TABLE statements that open the file, and its cases."""
    text = path.read_text() + "\n"
    opening, _, body = text.partition("\n\n")
    cases, statements, numbers, heading = [], [], Counter(), None
    for found in STATEMENT.finditer(body):
        heading = found["heading"] or heading
        statements.append(found["sql"])
        if found["gives"]:
            numbers[heading] += 1
            most_calls = found["calls"] and int(found["calls"])
            cases.append(Case(f"{heading} {numbers[heading]}", statements, found["gives"], most_calls))
            statements = []
    assert len(cases) == text.count("\n-- gives:") and not statements, f"{path} has a case that was not read"
    assert sum(case.most_calls is not None for case in cases) == text.count("\n-- calls:")
    return [found["sql"] for found in STATEMENT.finditer(opening + "\n")], cases


FILES = {path: read_cases(path) for path in (OWN, SHARED) if path.exists()}
CASES = [pytest.param(path, case, id=case.name) for path, (_, cases) in FILES.items() for case in cases]
if SHARED not in FILES:
    CASES.append(pytest.param(SHARED, None, marks=pytest.mark.skip(f"{SHARED} is absent"), id="shared"))


@pytest.fixture(scope="module")
def stack():
    with contextlib.ExitStack() as running:
        yield running


@pytest.fixture(scope="module")
def servers(stack):
    return {
        path: stack.enter_context(Server(path.with_suffix(".ts"), args=["--workers", "1"])).address
        for path in FILES
    }


@pytest.fixture(scope="module")
def counters(stack, servers):
    """Sessions of their own for `calls_made()`, which gives the calls since it was last asked."""
    return {path: stack.enter_context(SqlSession(address)) for path, address in servers.items()}


@pytest.fixture(
    scope="module",
    params=[
        *((pipelining, partitions, False) for pipelining in (True, False) for partitions in (1, 4)),
        (True, 4, True),
    ],
    ids=lambda mode: f"{'pipelined' if mode[0] else 'unpipelined'} on {mode[1]}{', sharing' * mode[2]}",
)
def alone(request, servers):
    pipelining, partitions, sharing = request.param
    with contextlib.ExitStack() as running:
        sessions = {path: running.enter_context(SqlSession(address)) for path, address in servers.items()}
        for path, session in sessions.items():
            session.define(
                *settings(pipelining=pipelining, partitions=partitions, sharing=sharing), *FILES[path][0]
            )
        yield sessions


@pytest.fixture(scope="module")
def clusters(stack, servers, counters, tmp_path_factory):
    """For each file, a scheduler, and the statements that read its tables from Parquet."""
    found = {}
    for path, address in servers.items():
        folder, definitions = tmp_path_factory.mktemp("tables"), []
        for create in FILES[path][0]:
            name = re.match(r"CREATE TABLE (\w+)", create)[1]
            counters[path].define(create, f"COPY {name} TO '{folder}/{name}.parquet'")
            definitions.append(
                f"CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{folder}/{name}.parquet'"
            )
        found[path] = stack.enter_context(cluster(address)), definitions
    return found


@pytest.fixture(scope="module", params=[True, False], ids=["pipelined", "unpipelined"])
def clustered(request, servers, clusters):
    with contextlib.ExitStack() as running:
        sessions = {}
        for path, (scheduler, definitions) in clusters.items():
            sessions[path] = running.enter_context(SqlSession(servers[path], scheduler))
            sessions[path].define(*settings(pipelining=request.param, partitions=4), *definitions)
        yield sessions


def spelled(value):
    if isinstance(value, bool):
        return str(value).lower()
    return "NULL" if value is None else str(value)


def check(case, session, counter):
    session.run("SET datafusion.sql_parser.dialect = 'Generic'")
    counter.run("SELECT calls_made()")
    *_, rows = map(session.run, case.statements)
    [(calls,)] = counter.run("SELECT calls_made()")
    assert "; ".join(" ".join(map(spelled, row)) for row in rows) == case.gives, case.statements
    if case.most_calls is not None:
        assert 0 < calls <= case.most_calls, case.statements


@pytest.mark.parametrize(("path", "case"), CASES)
def test_in_one_process(alone, counters, path, case):
    check(case, alone[path], counters[path])


@pytest.mark.parametrize(("path", "case"), CASES)
def test_on_ballista(clustered, counters, path, case):
    if case.name in BEYOND_BALLISTA:
        with pytest.raises(SqlError, match=re.escape(BEYOND_BALLISTA[case.name])):
            check(case, clustered[path], counters[path])
    else:
        check(case, clustered[path], counters[path])


@pytest.mark.parametrize(("sharing", "calls"), [(False, 400), (True, 2)])
def test_without_sharing_every_repeated_call_is_counted(servers, counters, sharing, calls):
    """Otherwise the limits of the cases could not be broken."""
    with SqlSession(servers[OWN]) as session:
        session.define(*settings(pipelining=True, partitions=1, sharing=sharing))
        counters[OWN].run("SELECT calls_made()")
        session.run("SELECT twice(value % 2), twice((value + 1) % 2) FROM range(200)")
        assert counters[OWN].run("SELECT calls_made()") == [(calls,)]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT v FROM '{}' WHERE noted(v) > 0 AND v >= 190",
        "SELECT t FROM (SELECT v, twice(v) AS t FROM '{}') WHERE v >= 190",
        "SELECT v FROM '{}' WHERE v >= twice(95)",
        "SELECT a.v FROM '{}' a JOIN steps b ON twice(a.v) > b.v WHERE a.v >= 190",
    ],
)
def test_local_conditions_prune_parquet_files(alone, tmp_path, query):
    session, file = alone[OWN], tmp_path / "many.parquet"
    session.run(f"COPY (SELECT v FROM many ORDER BY v) TO '{file}' OPTIONS ('format.max_row_group_size' 10)")
    [(_, plan)] = session.run(f"EXPLAIN ANALYZE {query.format(file)}")
    assert "row_groups_pruned_statistics=20 total → 1 matched" in plan


@pytest.mark.skipif(SHARED not in FILES, reason=f"{SHARED} is absent")
def test_every_case_listed_as_beyond_ballista_exists():
    assert BEYOND_BALLISTA.keys() <= {case.name for _, cases in FILES.values() for case in cases}
