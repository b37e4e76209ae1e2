"""A study as tables for people. A column whose name ends in `>` is aligned right."""

from collections.abc import Iterator, Mapping, Sequence

from exchange.simulation.plots import LIES, TRADE_MEASURES
from exchange.simulation.study import SELLERS, Measures, Spread, Study

Table = tuple[str, list[str], list[list[str]]]

_PERIOD_MEASURES = {
    "rho_error_noisy_ces": "Error in rho, noisy",
    "price_gap": "Price gap",
    "price_change": "Price change",
    "within_5_percent": "Accepted",
    "welfare": "Welfare",
}
_TACTICS = {
    "wait": "Waiting",
    "decline": "Declining",
    "inflate": "Inflating",
    "overstate": "Overstating",
    "overstate_revenue": "The same, in revenue",
}


def tables(study: Study) -> Iterator[Table]:
    """Each table's title, columns and rows."""
    periods = [str(period + 1) for period in range(len(study.periods))]
    yield _table("With a what-if question", "Period", periods, study.periods, _PERIOD_MEASURES)
    yield _table("Without it", "Period", periods, study.periods_without_what_if, _PERIOD_MEASURES)
    markups, measures = (
        [f"{m:.0%}" for m in study.markups],
        {**TRADE_MEASURES, "advertiser_surplus": "Advertisers' surplus"},
    )
    yield _table("Fixed cards on each lot's own floor", "Markup", markups, study.own_floor_cards, measures)
    yield _table("Fixed cards on the mean floor", "Markup", markups, study.mean_floor_cards, measures)
    sellers = [SELLERS[seller] for seller in study.trade]
    yield _table("All periods", "Sold by", sellers, list(study.trade.values()), measures)
    shares = [f"{share:.0%}" for share in study.money_shares]
    if shares:
        yield _table("One advertiser's gain from misreporting", "Share of money", shares, study.misreport_gains, LIES)
    if study.settled_welfare:
        yield "From the third period on", ["Welfare>"], [[_cell("welfare", study.settled_welfare)]]
    if study.tactic_gains:
        yield _table("A small trader's gain", "", ["Gain"], [study.tactic_gains], _TACTICS)
    yield "Checks", ["Of", "Made>"], [[name, f"{count:,}"] for name, count in study.checks.items()]


def _table(title: str, heading: str, names: Sequence[str], rows: Sequence[Measures], shown: Mapping[str, str]) -> Table:
    shown = {key: column for key, column in shown.items() if key in rows[0]}
    cells = [[name, *(_cell(key, row[key]) for key in shown)] for name, row in zip(names, rows, strict=True)]
    return title, [heading, *(f"{column}>" for column in shown.values())], cells


def _cell(measure: str, spread: Spread) -> str:
    if measure.startswith("rho"):
        return f"{spread.mean:.3f} ({spread.low:.3f} to {spread.high:.3f})"
    return f"{spread.mean:z.1%} ({100 * spread.low:z.1f} to {100 * spread.high:z.1f})"
