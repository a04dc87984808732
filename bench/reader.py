"""Read ten years of one-minute data, beside a bare pass of Python's csv module over the same file."""

import argparse
import csv
import resource
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ehubd.cli.common import print_table
from ehubd.config.series import SeriesOptions
from ehubd.timeseries import Column, read_series

ZONE = "Europe/Zurich"
START = datetime(2014, 1, 1, tzinfo=UTC)
COLUMNS = [Column("Raum", "temperature"), Column("Leistung", "power"), Column("Aussen", "temperature")]


def write_export(path: Path, days: int) -> None:
    """Write what a Swiss building management system would: local dotted dates, decimal commas, watts."""
    rng = np.random.default_rng(0)
    with path.open("w", encoding="cp1252", newline="\r\n") as file:
        file.write("Zeit;Raum [°C];Leistung [W];Aussen [°C]\n")
        for hour in range(24 * days):
            local = f"{(START + timedelta(hours=hour)).astimezone(ZoneInfo(ZONE)):%d.%m.%Y %H}"
            rows = enumerate(rng.normal((22, 900, 8), (1, 200, 6), (60, 3)).tolist())
            for minute, (room, heat, ambient) in rows:
                file.write(
                    f"{local}:{minute:02};" + f"{room:.1f};{heat:.0f};{ambient:.1f}\n".replace(".", ",")
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3653)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        write_export(path, days)
        megabytes, began = path.stat().st_size / 1e6, time.process_time()
        with path.open(encoding="cp1252", newline="") as file:
            rows = sum(1 for _ in csv.reader(file, delimiter=";")) - 1
        split = time.process_time()
        series = read_series(path, COLUMNS, SeriesOptions(timezone=ZONE))
        series.resample(timedelta(minutes=30))
        seconds = time.process_time() - split
    if not np.array_equal(series.times, START.timestamp() + 60 * np.arange(rows)):
        raise SystemExit("the times were misread")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print_table(
        [
            ["File", f"{rows:,} rows, {megabytes:.0f} MB"],
            ["Read and resample", f"{seconds:.1f} s, {seconds / (split - began):.1f} × the csv module alone"],
            ["Peak memory", f"{peak:.0f} MB, {peak / megabytes:.1f} × the file"],
        ],
        left=2,
    )


if __name__ == "__main__":
    main()
