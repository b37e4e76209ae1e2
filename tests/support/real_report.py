"""The real publisher report, split by site so that each site can stand in for a publisher."""

import gzip
from collections import defaultdict
from functools import cache

from tests.support.shared import shared_file


@cache
def site_logs():
    with gzip.open(shared_file("data/publisher_report_2019-06-01_to_21.csv.gz"), "rb") as file:
        header, *rows = file.read().splitlines(keepends=True)
    column = header.replace(b'"', b"").split(b",").index(b"site_id")
    by_site = defaultdict(list)
    for row in rows:
        by_site[row.split(b",")[column].decode().strip('"')].append(row)
    return {site: header + b"".join(lines) for site, lines in sorted(by_site.items())}
