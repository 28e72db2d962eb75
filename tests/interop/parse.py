"""Parses an exposition from standard input with prometheus-client, and prints its samples as JSON."""

import json
import sys

from prometheus_client import parser as text_parser
from prometheus_client.openmetrics import parser as strict_parser


def main(exposition_format: str) -> None:
    body: str = sys.stdin.buffer.read().decode()
    parser = strict_parser if exposition_format == "OpenMetrics" else text_parser
    samples: list[tuple[str, dict[str, str], str, str]] = [
        (sample.name, sample.labels, repr(float(sample.value)), family.documentation)
        for family in parser.text_string_to_metric_families(body)
        for sample in family.samples
    ]
    json.dump(samples, sys.stdout)


if __name__ == "__main__":
    main(sys.argv[1])
