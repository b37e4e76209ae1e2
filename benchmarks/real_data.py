"""Where real data is looked for. It is no part of the project, and may be absent."""

from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
REPORT = SHARED / "data/publisher_report_2019-06-01_to_21.csv.gz"
