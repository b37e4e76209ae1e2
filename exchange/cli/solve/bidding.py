"""`exchange solve bidding`."""

from typing import Annotated

import typer

from exchange.cli.output import DeadlineOption, JsonFlag, ProblemFile, print_json, print_line, print_table, read_json
from exchange.engine.control import Deadline

OptimumFlag = Annotated[
    bool, typer.Option("--optimum", help="Add the best shares at the targets as given, even if bids cannot win them.")
]


def solve_bidding(
    file: ProblemFile, optimum: OptimumFlag = False, deadline: DeadlineOption = 600, as_json: JsonFlag = False
) -> None:
    """Find the randomised bids that win each contract a representative sample of a spot auction."""
    from exchange.engine.bidding import files, solver

    problem, ids = files.read_bidding(read_json(file))
    result = files.bidding_json(problem, solver.solve_bidding(problem, Deadline(deadline)), ids, optimum)
    if as_json:
        print_json(result)
        return
    print_table(
        "Bids",
        ["contract", "impressions>", "mean CPM>", "chance of bidding>", "lowest bid>", "highest bid>"],
        (
            (
                contract["id"],
                round(contract["impressions"]),
                None if contract["mean_cpm"] is None else f"{contract['mean_cpm']:,.4f}",
                f"{1 - contract['bid_cdf'][0][1]:.1%}",
                f"{contract['bid_cdf'][0][0]:,.4f}",
                f"{contract['bid_cdf'][-1][0]:,.4f}",
            )
            for contract in result["contracts"]
        ),
    )
    if best := result.get("optimum"):
        prices = best["prices"]
        rows = range(0, len(prices), -(-len(prices) // 20))
        print_table(
            "Best shares at the targets as given",
            ["CPM>", *(f"{name}>" for name in ids)],
            ((f"{prices[row]:,.4f}", *(f"{best['shares'][name][row]:.1%}" for name in ids)) for row in rows),
        )
    elif optimum:
        print_line("The targets as given cannot all be reached together.")
    if result["target_scale"] > 1:
        print_line(f"Independent bids cannot meet the targets as given; all were raised {result['target_scale']:.4f}×.")
