"""The tables. They share their column names, in different orders, so that a mix-up by name or place shows."""

from dataclasses import dataclass

PARTS = 3


@dataclass(frozen=True)
class Contents:
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    is_parquet: bool = False
    is_nullable: bool = True

    def create(self, name: str) -> list[str]:
        """For both engines. Each INSERT makes a batch of its own in DataFusion."""
        constraint = "" if self.is_nullable else " NOT NULL"
        columns = ", ".join(f"{column} BIGINT{constraint}" for column in self.columns)
        inserts = [f"INSERT INTO {name} VALUES {part}" for part in self.rows]
        return [f"CREATE TABLE {name} ({columns})", *inserts]

    def write_files(self, name: str, folder: str) -> list[str]:
        """For DataFusion: one file for each part, in row groups of two."""
        copies = [
            f"COPY (SELECT * FROM {name}_rows WHERE id % {PARTS} = {part} ORDER BY id)"
            f" TO '{folder}/{name}/{part}.parquet' OPTIONS ('format.max_row_group_size' 2)"
            for part in range(PARTS)
        ]
        return [*self.create(f"{name}_rows"), *copies]


def open_files(name: str, folder: str) -> str:
    return f"CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{folder}/{name}/'"


TABLES = {
    "loose": Contents(
        ("id", "k", "x"),
        (
            "(1, 1, 0), (2, 1, 5), (3, NULL, 2)",
            "(4, 2, NULL), (5, 3, -1), (6, 3, 3)",
            "(7, 0, 7), (8, NULL, NULL), (9, 5, 2), (10, 2, 4)",
        ),
    ),
    "firm": Contents(
        ("x", "id", "k"),
        ("(1, 0, 2), (6, 1, 2), (0, 2, 4)", "(3, 3, 1), (3, 5, 0)", "(-2, 6, 3), (8, 11, 6)"),
        is_nullable=False,
    ),
    "loose_files": Contents(
        ("k", "x", "id"),
        (
            "(0, 1, 0), (1, NULL, 1), (1, 1, 2), (NULL, 6, 3), (4, 2, 4)",
            "(2, -3, 5), (2, 0, 6), (3, 9, 8), (7, 5, 12)",
        ),
        is_parquet=True,
    ),
    "firm_files": Contents(
        ("id", "x", "k"),
        ("(1, 2, 3), (2, 2, 3), (3, 0, 1), (4, 7, 0)", "(5, 1, 5), (6, 4, 2), (7, -1, 1), (9, 5, 8)"),
        is_parquet=True,
        is_nullable=False,
    ),
}
