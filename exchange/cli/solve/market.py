"""`exchange solve market`."""

import math
from enum import StrEnum
from typing import Annotated

import typer

from exchange.cli.output import (
    DeadlineOption,
    JsonFlag,
    ProblemFile,
    print_json,
    print_line,
    print_table,
    progress_bar,
    read_json,
)
from exchange.engine.clearing.result import UNFAIR


class _Method(StrEnum):
    newton = "newton"
    ascending = "ascending"


def solve_market(
    file: ProblemFile,
    method: Annotated[_Method, typer.Option(help="Exact and fast, or the paper's auction.")] = _Method.newton,
    step: Annotated[float, typer.Option(help="The CPM by which the ascending method raises a price.")] = 0.01,
    deadline: DeadlineOption = math.inf,
    as_json: JsonFlag = False,
) -> None:
    """Find the prices that clear a market, and who buys and sells what."""
    from exchange.engine.clearing.files import parse_market, result_json
    from exchange.engine.clearing.solve import clear_market
    from exchange.engine.control import Deadline
    from exchange.engine.targeting.statements import describe

    market = parse_market(read_json(file))
    with progress_bar() as progress:
        found = clear_market(market, method=method.value, step=step, deadline=Deadline(deadline), progress=progress)
    if as_json:
        print_json(result_json(market, found))
        return
    rows = [
        (
            describe(good),
            None if math.isnan(price) else f"{price:,.4f}",
            round(report.demanded),
            round(report.supplied),
            round(report.matched),
            report.set_by.replace("_", " ")
            if report.set_by_good is None
            else f"demand for {describe(market.goods[report.set_by_good])}",
        )
        for good, price, report in zip(market.goods, found.prices.tolist(), found.goods, strict=True)
    ]
    print_table("Prices", ["Good", "CPM>", "Demanded>", "Supplied>", "Matching stock>", "Set by"], rows)
    proof = found.certificate
    print_line(
        f"Certified: largest imbalance {proof.largest_imbalance:.1e}, duality gap {proof.duality_gap:.1e}, "
        f"{proof.iterations:,} {proof.method} iterations, {proof.seconds:.2f} s."
    )
    if not proof.fair:
        print_line(UNFAIR)
