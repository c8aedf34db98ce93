"""Generated queries give DuckDB's answers, and their calls keep to the rules. See generated_queries/."""

from collections import Counter

import pytest
from generated_queries.generator import generate
from generated_queries.judge import Culprit, open_judge
from generated_queries.oracle import Oracle
from generated_queries.shrink import shrink
from generated_queries.sql_text import sql_text
from generated_queries.tree import BOOL, INT, ONE, Call, Column, Item, Operation, Select, Table, Window


@pytest.mark.parametrize(
    ("seeds", "is_clustered"), [(range(300), False), (range(300, 330), True)], ids=["alone", "on Ballista"]
)
def test_no_fault_is_ours(seeds, is_clustered):
    unjudged = Counter()
    with open_judge(is_clustered=is_clustered) as judge:
        for seed in seeds:
            query, settings = generate(seed)
            fault = judge.fault(query, settings)
            if fault and fault.culprit == Culprit.OURS:
                query, fault = judge.shrunk(query, settings, fault)
                script = judge.reproduction(query, settings, fault)
                pytest.fail(f"Seed {seed}: {fault.kind}\n{script}", pytrace=False)
            if fault:
                unjudged[fault.culprit.value, fault.kind] += 1
        # Otherwise an engine that refused everything, or logged nothing, would pass.
        assert unjudged.total() < len(seeds) / 10 + 2, unjudged
        assert judge.rows_seen > 5 * len(seeds)


K, X = Column(INT, "t", "k"), Column(INT, "t", "x")


def guarded_call(volatility):
    """SELECT CASE WHEN k = 1 THEN f(x) END FROM loose, where the guard admits the arguments 0 and 5."""
    operands = (Operation(BOOL, "({0} = {1})", (K, ONE)), Call(INT, "mix", volatility, 1, X))
    return Select((Item(Operation(INT, "(CASE WHEN {0} THEN {1} END)", operands)),), Table("loose", "t"))


@pytest.mark.parametrize(
    ("volatility", "arguments", "breaches"),
    [
        ("volatile", [0, 5], []),
        ("immutable", [0], []),
        ("immutable", [0, 5, 2], ["a call saw an excluded row"]),
        ("immutable", [0, 5, 5], ["a call ran twice for a row"]),
        ("volatile", [0], ["a volatile call missed rows"]),
        ("volatile", [], ["a volatile call never ran"]),
    ],
)
def test_the_oracle_names_each_breach(volatility, arguments, breaches):
    found = Oracle().breaches(guarded_call(volatility), {1: Counter(arguments)})
    assert [breach.kind for breach in found] == breaches


def test_a_seed_always_gives_the_same_query():
    assert generate(7) == generate(7) != generate(8)


def test_shrinking_keeps_only_what_fails():
    def has_window(query):
        return query.holds(Window)

    query = next(it for it, _ in map(generate, range(300)) if has_window(it) and it.size() > 60)
    smallest = shrink(query, has_window)
    assert has_window(smallest) and smallest.size() < 10, sql_text(smallest)
