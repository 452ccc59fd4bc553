"""Time and peak memory of `classify` on a CSV in time order, so that no two rows of an object are adjacent.

Run as `python -m benchmarks.large_table [N_OBJECTS ...]`. Each size is scored by one job, then on every core.
"""

import csv
import os
import random
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

POINTS_PER_OBJECT = 10


def write_table(path: Path, n_objects: int) -> None:
    """Quiet stars, each seen once in every exposure."""
    noise = random.Random(0)
    with path.open("w") as table:
        table.write("object_id,time,mag,magerr,band\n")
        for epoch in range(POINTS_PER_OBJECT):
            table.writelines(
                f"star{star},{60000 + 3 * epoch},{noise.gauss(18, 0.02):.3f},0.02,r\n"
                for star in range(n_objects)
            )


def measure(table: Path, n_objects: int, jobs: int) -> str:
    """The CPU time is of all the processes, and the memory of the largest."""
    output, start = table.with_name("out.csv"), time.monotonic()
    arguments = ["classify", str(table), "--output", str(output), "--jobs", str(jobs)]
    command = [sys.executable, "-m", "broker_filter", *arguments]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
    seconds = time.monotonic() - start
    if status:
        raise SystemExit("classify failed")
    with output.open() as rows:
        n_whole = sum(row["n_detections"] == str(POINTS_PER_OBJECT) for row in csv.DictReader(rows))
    return (
        f"{n_objects:,} objects in {table.stat().st_size / 1e6:.0f} MB, --jobs {jobs}: "
        f"{n_whole:,} came out whole in {seconds:.1f} s, "
        f"with {usage.ru_utime + usage.ru_stime:.0f} s of CPU and at most {usage.ru_maxrss / 1024:.0f} MiB"
    )


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (100_000, 1_000_000)):
        with TemporaryDirectory() as folder:
            write_table(Path(folder, "in.csv"), size)
            for n_jobs in sorted({1, os.cpu_count() or 1}):
                print(measure(Path(folder, "in.csv"), size, n_jobs), flush=True)
