"""Reads an interval log with the hdrhistogram package, and prints its intervals as JSON."""

import json
import sys

from hdrh.histogram import HdrHistogram  # type: ignore[import-untyped]
from hdrh.log import HistogramLogReader  # type: ignore[import-untyped]


def main(path: str) -> None:
    reader = HistogramLogReader(path, HdrHistogram(1, 2, 2))
    intervals: list[tuple[str, float, float, list[tuple[int, int]]]] = []
    while (histogram := reader.get_next_interval_histogram()) is not None:
        buckets = [(it.value_iterated_to, it.count_at_value_iterated_to) for it in histogram.get_recorded_iterator()]
        intervals.append((histogram.get_tag(), histogram.get_start_time_stamp(), histogram.get_end_time_stamp(), buckets))
    json.dump(intervals, sys.stdout)


if __name__ == "__main__":
    main(sys.argv[1])
