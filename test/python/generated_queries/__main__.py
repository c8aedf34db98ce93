"""Judges a run of seeds, and prints each distinct fault with its smallest query. Exits with 1 if one is ours."""

import argparse
import sys
from collections import Counter

from .generator import generate
from .judge import Culprit, open_judge
from .sql_text import Dialect, sql_text


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="generated_queries", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first query's seed (0)")
    parser.add_argument("--count", type=int, default=1000, help="the number of queries (1000)")
    parser.add_argument("--only", type=int, nargs="+", metavar="SEED", help="these seeds, in place of a run")
    parser.add_argument("--cluster", action="store_true", help="run them on Ballista")
    parser.add_argument("--examples", type=int, default=5, help="faults of ours to shrink, of each kind (5)")
    parser.add_argument(
        "--other-examples", type=int, default=0, help="the same for the faults of DataFusion and DuckDB (0)"
    )
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    seeds = options.only or range(options.seed, options.seed + options.count)
    kinds, first_seeds = Counter(), {}
    with open_judge(is_clustered=options.cluster) as judge:
        for done, seed in enumerate(seeds, 1):
            query, settings = generate(seed)
            if fault := judge.fault(query, settings):
                key = fault.culprit.value, fault.kind
                kinds[key] += 1
                first_seeds.setdefault(key, []).append(seed)
                is_ours = fault.culprit == Culprit.OURS
                if kinds[key] <= (options.examples if is_ours else options.other_examples):
                    query, fault = judge.shrunk(query, settings, fault)
                    print(f"\n-- Seed {seed}, {fault.culprit.value}: {fault.kind}")
                    if is_ours:
                        print(judge.reproduction(query, settings, fault), flush=True)
                    else:
                        texts = dict.fromkeys(sql_text(query, it) for it in (Dialect.REMOTE, Dialect.NATIVE))
                        print(*texts, fault.detail, sep="\n", flush=True)
            if done % 500 == 0:
                print(f"{done} queries, {kinds.total()} faults", file=sys.stderr, flush=True)

    print(f"\n{len(seeds)} queries from seed {seeds[0]}: {len(seeds) - kinds.total()} right.")
    for (culprit, kind), count in sorted(kinds.items()):
        listed = ", ".join(map(str, first_seeds[culprit, kind][:8]))
        print(f"{count:6}  {culprit}: {kind} (seeds {listed})")
    return int(any(culprit == Culprit.OURS.value for culprit, _ in kinds))


sys.exit(main())
