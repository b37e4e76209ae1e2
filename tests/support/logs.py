"""Small logs with known counts."""

import csv
import io
import random
from collections import Counter
from datetime import date, timedelta

from exchange.engine.targeting.statements import statement_json
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions

HEADER = ["date", "site", "country", "impressions", "revenue"]


def report_rows(days=4, first=date(2026, 3, 11), sites=("news", "café"), seed=0):
    draw = random.Random(seed)
    return [
        [first + timedelta(day), site, country, draw.randint(5, 40_000), draw.randint(100, 300_000) / 100]
        for day in range(days)
        for site in sites
        for country in ("US", "NA")
    ]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def read(folder, content, **options):
    """Count `content` from a file whose name says nothing about it."""
    path = folder / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return count_log(path, LogOptions(**options))


def cell_counts(cells):
    """`{(day, (name, value), ...): impressions}`"""
    counts = Counter()
    for profile, day, impressions in zip(cells.profile, cells.day, cells.impressions, strict=True):
        counts[str(day), *statement_json(cells.profiles[profile]).items()] += impressions
    return dict(counts)


def report_counts(rows):
    counts = Counter()
    for day, site, country, impressions, _ in rows:
        counts[str(day), ("country", country.lower()), ("site", site)] += impressions
    return dict(counts)
