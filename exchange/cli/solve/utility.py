"""`exchange solve utility`."""

from typing import Annotated, Literal

import typer

from exchange.cli.output import JsonFlag, ProblemFile, print_json, print_line, print_table, read_json


def solve_utility(
    file: ProblemFile,
    method: Annotated[
        Literal["regression", "grid"], typer.Option(help="One fit in logs, or the paper's grid of linear programs.")
    ] = "regression",
    as_json: JsonFlag = False,
) -> None:
    """Infer a buyer's CES utility from what it asked for at known prices."""
    from exchange.engine.demand.elicit import elicit
    from exchange.engine.demand.files import parse_observations, utility_json
    from exchange.engine.demand.words import describe_rho

    utility = elicit(parse_observations(read_json(file)), method)
    if as_json:
        print_json(utility_json(utility))
        return
    print_line(f"rho {utility.rho:.6g} ({'measured' if utility.identified else 'assumed'})")
    print_line(describe_rho(utility.rho) + "\n")
    print_table("Weights", ["Line>", "Weight>"], ((line, f"{w:.6g}") for line, w in enumerate(utility.weights)))
    for note in utility.notes:
        print_line(note)
