"""`exchange solve delivery`."""

from exchange.cli.output import DeadlineOption, JsonFlag, ProblemFile, print_json, print_line, print_table, read_json
from exchange.engine.control import Deadline


def solve_delivery(file: ProblemFile, deadline: DeadlineOption = 600, as_json: JsonFlag = False) -> None:
    """Share pools of impressions among contracts, as representatively as possible."""
    from exchange.engine.delivery import files, solver
    from exchange.engine.noise import nearest_whole

    problem, pool_ids, contract_ids = files.read_delivery(read_json(file))
    result = files.delivery_json(problem, solver.solve_delivery(problem, Deadline(deadline)), pool_ids, contract_ids)
    if as_json:
        print_json(result)
        return
    shortfall = result["shortfall"]
    missing = {name: int(nearest_whole(amount)) for name, amount in shortfall.items()}
    print_table(
        "Contracts",
        ["contract", "impressions>", "shortfall>", "value CPM>", "representativeness>"],
        (
            (
                contract["id"],
                int(nearest_whole(contract["impressions"])),
                missing[contract["id"]],
                f"{contract['value_cpm']:,.4f}",
                None if contract["representativeness"] is None else f"{contract['representativeness']:.1%}",
            )
            for contract in sorted(result["contracts"], key=lambda contract: -missing[contract["id"]])
        ),
    )
    print_table("Pools", ["pool", "CPM>"], ((name, f"{cpm:,.4f}") for name, cpm in result["pool_prices"].items()))
    print_table(
        "Allocation",
        ["contract", "pool", "impressions>", "share of pool>"],
        (
            (row["contract"], row["pool"], int(nearest_whole(row["impressions"])), f"{row['share']:.1%}")
            for row in result["allocation"]
        ),
    )
    if short := sum(amount > 0 for amount in shortfall.values()):
        print_line(f"{short:,} of {len(shortfall):,} contracts fall short, by {sum(shortfall.values()):,.0f} in all.")
