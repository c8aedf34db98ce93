"""One partition that calls a slow function, with and without the pipelining rule."""

import statistics

import sql
from harness import Server
from load import WrongAnswer
from measure import Options, Steal
from report import figure, paragraph, table
from servers import BENCH
from workloads import BATCH_ROWS

ONE_PARTITION = ["SET datafusion.execution.target_partitions = 1"]


def run(options: Options) -> None:
    batches = 16 if options.quick else 200
    rounds = min(options.rounds, 3)
    values = range(batches * BATCH_ROWS)
    source = f"FROM range({len(values)})"
    positions = {
        "SELECT": (f"SELECT after_50ms(value) {source}", values),
        "WHERE": (f"SELECT value {source} WHERE after_50ms(value) % 1000 = 0", values[::1000]),
        "an aggregate": (f"SELECT sum(after_50ms(value)) {source}", [sum(values)]),
    }

    steal = Steal()
    rows = []
    with Server(BENCH / "waiting.ts") as server:

        def seconds(position: str, *flags: str) -> float:
            query, expected = positions[position]
            elapsed, answer = sql.timed(server.address, query, ONE_PARTITION, flags)
            if answer != [str(value) for value in expected]:
                raise WrongAnswer(f"{query} gave other rows, or another order")
            return elapsed

        for position in positions:
            serial = seconds(position, "--no-pipelining")
            piped = statistics.median(seconds(position) for _ in range(rounds))
            rows.append([position, figure(serial, " s"), figure(piped, " s"), figure(serial / piped, "x")])

    paragraph(
        f"{batches} batches in one partition, through a function that awaits 50 ms a batch: once without the"
        f" rule, and the median of {rounds} with it. CPU steal: {steal}."
    )
    table(["call in", "one after another", "pipelined", "sooner"], rows)
