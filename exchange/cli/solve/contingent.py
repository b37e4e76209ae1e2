"""`exchange solve contingent`."""

from typing import Annotated, Any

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


def solve_contingent(
    file: ProblemFile,
    payments: Annotated[bool, typer.Option("--payments", help="Add each agent's VCG payment.")] = False,
    deadline: DeadlineOption = 600,
    as_json: JsonFlag = False,
) -> None:
    """Share categories of impressions among agents for the greatest total value."""
    from exchange.engine.contingent.payments import vcg_payments
    from exchange.engine.contingent.problem_file import read_problem
    from exchange.engine.contingent.result_file import result_document
    from exchange.engine.contingent.solve import solve
    from exchange.engine.control import Deadline

    problem_file, limit = read_problem(read_json(file)), Deadline(deadline)
    with progress_bar() as progress:
        progress(0, "Allocating")
        solution = solve(problem_file.problem, deadline=limit)
        paid = vcg_payments(solution, limit, progress) if payments else None
        result = result_document(problem_file, solution, paid, limit)
    if as_json:
        print_json(result)
    else:
        _print_result(result)


def _print_result(result: dict[str, Any]) -> None:
    together = {
        category: (number, f"{rate:.6g}")
        for number, component in enumerate(result["components"], 1)
        for category, rate in component["exchange_rates"].items()
    }
    print_table(
        "Categories",
        ["Category", "Shadow price>", "Component>", "Exchange rate>", "Kept by publisher>"],
        [
            (name, f"{price:.6g}", *together.get(name, (None, None)), _amount(result["kept"].get(name)))
            for name, price in result["shadow_prices"].items()
        ],
    )
    print_table(
        "Allocation",
        ["Agent", "Category", "Impressions>"],
        [(_holder(row), row["category"], _amount(row["impressions"])) for row in result["allocation"]],
    )
    print_table(
        "Agents",
        ["Agent", "Value>", "Payment>"],
        [
            (name, _amount(value), _amount(result.get("payments", {}).get(name)))
            for name, value in result["values"].items()
        ],
    )
    if "rule" in result:
        print_table(
            "Floors of supply",
            ["Joined by", "Dropout price>", "Starts at>", "Its share>"],
            [
                (_holder(floor), f"{floor['dropout_price']:.6g}", _amount(floor["starts_at"]), _amount(floor["share"]))
                for floor in result["rule"]["floors"]
            ],
        )
    if "dispatch" in result:
        winners = enumerate(result["dispatch"])
        print_table("Dispatch", ["Arrival>", "Agent"], [(place, agent or "(publisher)") for place, agent in winners])
    gap = result["certificate"]["log_gap"]
    print_line(
        f"Surplus {result['surplus']:,.6f}. No holder's marginal value is more than {gap:.1e} below the best, in logs."
    )


def _holder(row: dict[str, Any]) -> str:
    return (row["agent"] or "(publisher)") + (f", set {row['set']}" if "set" in row else "")


def _amount(number: float | None) -> str | None:
    return None if number is None else f"{number:,.6f}"
