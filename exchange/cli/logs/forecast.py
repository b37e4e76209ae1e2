"""`exchange logs forecast`."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from exchange.cli.logs.options import naming_flags, with_log_options
from exchange.cli.output import JsonFlag, print_json, print_line, print_table, progress_bar, read_json
from exchange.engine.documents import read_list
from exchange.engine.targeting.statements import Statement, describe, parse_statement, statement_json
from exchange.logs.options import LogOptions

MAX_SHOWN_GOODS = 10_000
_DAY = ["%Y-%m-%d"]


@with_log_options
def forecast_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log or report, in any supported format.")],
    first: Annotated[datetime, typer.Option("--from", metavar="DAY", formats=_DAY, help="The first day, YYYY-MM-DD.")],
    last: Annotated[datetime, typer.Option("--to", metavar="DAY", formats=_DAY, help="The last day, inclusive.")],
    options: LogOptions,
    goods_file: Annotated[
        Path | None,
        typer.Option("--goods", metavar="FILE", help="A JSON list of statements. Default: the log's common values."),
    ] = None,
    max_lots: Annotated[int | None, typer.Option(metavar="N", min=1, help="The most lots. Default: 1,024.")] = None,
    confidence: Annotated[
        float, typer.Option(min=0.5, max=0.999, help="The chance with which a good's guarantee should be kept.")
    ] = 0.9,
    as_json: JsonFlag = False,
) -> None:
    """Forecast a period from a log, and divide it into lots."""
    import numpy as np

    from exchange.engine.supply.forecast.traffic import forecast
    from exchange.engine.supply.trees.goods import OPENING_GOODS, common_statements
    from exchange.engine.supply.trees.tree import DEFAULT_MAX_LOTS, learn_tree
    from exchange.logs.counting.count import count_log

    goods = None if goods_file is None else _read_goods(goods_file)
    with progress_bar() as progress:
        counted = count_log(file, options, progress)
    time_zone = options.time_zone or counted.cells.time_zone or "UTC"
    traffic = forecast(counted.cells, first.date(), last.date(), time_zone, confidence)
    warnings = [*map(naming_flags, counted.summary.warnings), *traffic.warnings]
    if goods is None:
        goods = common_statements(traffic.profiles, traffic.expected, OPENING_GOODS)
    elif unmatched := [good for good in goods if not traffic.profiles.satisfying(good).any()]:
        warnings.append(
            f"Nothing in the log matches {len(unmatched):,} of the goods, such as {describe(unmatched[0])}."
        )

    no_floors = np.zeros(len(traffic.profiles))
    tree = learn_tree(traffic.profiles, traffic.expected, no_floors, goods, max_lots=max_lots or DEFAULT_MAX_LOTS)
    sized = zip(
        tree.lots, tree.totals(traffic.guaranteed).tolist(), tree.totals(traffic.expected).tolist(), strict=True
    )
    lots = sorted((lot for lot in sized if lot[2]), key=lambda lot: -lot[2])
    band = np.rint([traffic.daily_low, traffic.daily_expected, traffic.daily_high]).astype(np.int64).T.tolist()
    days = [(first.date() + timedelta(offset), *figures) for offset, figures in enumerate(band)]
    guaranteed, expected = int(traffic.guaranteed.sum()), int(traffic.expected.sum())
    if as_json:
        print_json(
            {
                "lots": [
                    {
                        "attributes": statement_json(lot),
                        "impressions": low,
                        "expected_impressions": mean,
                        "floor_cpm": "0.00",
                    }
                    for lot, low, mean in lots
                ],
                "impressions": guaranteed,
                "expected_impressions": expected,
                "days": [dict(zip(("day", "low", "expected", "high"), day, strict=True)) for day in days],
                "warnings": warnings,
            }
        )
        return
    print_table("Days", ["Day", "Low>", "Expected>", "High>"], days, limit=14)
    print_table(
        "Lots", ["Lot", "Guaranteed>", "Expected>"], [(describe(lot), *sizes) for lot, *sizes in lots], limit=25
    )
    print_line(
        f"{guaranteed:,} of {expected:,} expected impressions are guaranteed at {100 * confidence:g}% confidence."
    )
    for warning in warnings:
        print_line(f"warning: {warning}", error=True)


def _read_goods(path: Path) -> list[Statement]:
    documents = read_list(read_json(path), "goods", MAX_SHOWN_GOODS)
    return [parse_statement(document, f"goods[{position}]") for position, document in enumerate(documents)]
