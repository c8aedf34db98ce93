"""The throughput workloads, their variants and their seeded input, in which no row of a batch repeats."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.random import Generator

BATCH_ROWS = 8192
DISTINCT_BATCHES = 4
PLAIN, NULLS, NON_ASCII = "plain", "10% NULLs", "non-ASCII"

Columns = Callable[[Generator], list[pa.Array]]


def integers(rng: Generator, columns: int) -> list[pa.Array]:
    return [pa.array(rng.integers(1, 2**31 - 1, BATCH_ROWS, np.int32)) for _ in range(columns)]


def points(rng: Generator) -> list[pa.Array]:
    return [pa.array(rng.uniform(-limit, limit, BATCH_ROWS)) for limit in (90, 180, 90, 180)]


def texts(rng: Generator, template: str, size: int) -> list[pa.Array]:
    """Strings of exactly `size` bytes, with random digits in place of the template's `#`."""
    digits = size - len(template.encode()) + 1
    numbers = 10 ** (digits - 1) + rng.choice(9 * 10 ** (digits - 1), BATCH_ROWS, replace=False)
    return [pa.array([template.replace("#", str(number)) for number in numbers])]


def documents(rng: Generator, user: str) -> list[pa.Array]:
    fields = {"id": 48213, "user": user, "plan": "premium", "score": 87.5, "tags": ["a", "bc"]}
    return texts(rng, json.dumps(fields, ensure_ascii=False, separators=(",", ":")), 84)


def lists(rng: Generator) -> list[pa.Array]:
    offsets = np.concatenate([[0], np.cumsum(rng.integers(1, 15, BATCH_ROWS))]).astype(np.int32)
    return [pa.ListArray.from_arrays(offsets, rng.choice(10**6, offsets[-1], replace=False).astype(np.int32))]


@dataclass(frozen=True)
class Workload:
    function: str
    title: str
    columns: Columns
    non_ascii_columns: Columns | None = None

    @property
    def variants(self) -> list[str]:
        return [PLAIN, NULLS, NON_ASCII] if self.non_ascii_columns else [PLAIN, NULLS]

    def batches(self, variant: str = PLAIN) -> list[pa.RecordBatch]:
        rng = np.random.default_rng(1)
        return [self._batch(rng, variant) for _ in range(DISTINCT_BATCHES)]

    def _batch(self, rng: Generator, variant: str) -> pa.RecordBatch:
        columns = (self.non_ascii_columns if variant == NON_ASCII else self.columns)(rng)
        if len(set(map(repr, zip(*(column.to_pylist() for column in columns))))) < BATCH_ROWS:
            raise ValueError(f"the input of {self.function} repeats, so sharing could speed it up")
        if variant == NULLS:
            columns[0] = columns[0].take(pa.array(np.arange(BATCH_ROWS), mask=rng.random(BATCH_ROWS) < 0.1))
        return pa.record_batch(columns, names=[f"arg{i}" for i in range(len(columns))])


# Every non-ASCII row holds a letter beyond Latin-1, which takes V8 off its one-byte strings.
WORKLOADS = [
    Workload("add_one", "Int32 + 1", partial(integers, columns=1)),
    Workload("gcd_of", "gcd of two Int32", partial(integers, columns=2)),
    Workload("haversine", "haversine of four Float64", points),
    Workload(
        "trim_lower",
        "trim and lower-case 26 bytes",
        partial(texts, template="  User#@Example.COM  ", size=26),
        partial(texts, template="  Łuk#@Exämple.COM  ", size=26),
    ),
    Workload(
        "json_field",
        "one field of 84 bytes of JSON",
        partial(documents, user="maria_#"),
        partial(documents, user="Łucję#"),
    ),
    Workload("sum_list", "sum of a List<Int32>", lists),
]
