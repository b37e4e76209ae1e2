"""A study as charts. Bands and whiskers span the seeds."""

from collections.abc import Mapping, Sequence

from exchange.charts.axes import Axis, percent
from exchange.charts.bars import bar_chart
from exchange.charts.frame import Series
from exchange.charts.lines import line_chart
from exchange.simulation.measures import TOLERATED_LOSS_PERCENTS
from exchange.simulation.study import SELLERS, Measures, Spread, Study

TRADE_MEASURES = {"welfare": "Welfare", "revenue": "Revenue", "sell_through": "Sell-through", "served": "Served"}
LIES = {"false_mix": "False mix", "false_mix_and_budget": "False mix and budget"}

_KINDS = {"exact_ces": "Exact CES", "noisy_ces": "Noisy CES", "nested": "Nested", "reach": "Reach"}
_LOSSES = {f"within_{loss}_percent": f"Tolerating a loss of {loss}%" for loss in TOLERATED_LOSS_PERCENTS}


def draw_plots(study: Study) -> dict[str, str]:
    """SVG text by file name. A chart of a kind of advertiser that the market lacks is left out."""
    asked, unasked = study.periods, study.periods_without_what_if

    def by_period(title: str, series: Sequence[Series], axis: Axis) -> str:
        periods = Axis(f"Period (budgets change in period {len(asked) // 2 + 1})")
        return line_chart(title, range(1, len(asked) + 1), series, periods, axis) if series else ""

    rho_errors = [
        *_columns(asked, {"rho_error_noisy_ces": "Noisy", "rho_error_exact_ces": "Exact"}),
        *_columns(unasked, {"rho_error_noisy_ces": "Noisy, no what-if", "rho_error_exact_ces": "Exact, no what-if"}),
    ]
    prices = [
        *_columns(asked, {"price_gap": "Gap from the ideal", "price_change": "Change from the last card"}),
        *_columns(unasked, {"price_gap": "Gap, no what-if"}),
    ]
    sellers = [
        _series(SELLERS[seller], [study.trade[seller][measure] for measure in TRADE_MEASURES])
        for seller in ("exchange", "best_fixed_card", "ideal")
    ]
    shares = Axis("", lambda share: f"{share:.0%}", include=(0, 1))
    charts = {
        "rho.svg": by_period("Error in elicited ρ", rho_errors, Axis("Median over CES advertisers", include=(0,))),
        "misplaced.svg": by_period(
            "How far offers are from what advertisers want",
            _columns(asked, {f"misplaced_{kind}": name for kind, name in _KINDS.items()}),
            Axis("Share of the budget on the wrong lines", percent, include=(0,)),
        ),
        "prices.svg": by_period("How prices settle", prices, Axis("Mean over goods, log scale", percent, log=True)),
        "acceptance.svg": by_period("Offers that advertisers would accept", _columns(asked, _LOSSES), shares),
        "trade.svg": bar_chart("The exchange beside a fixed rate card", list(TRADE_MEASURES.values()), sellers, shares),
        "markups.svg": line_chart(
            "Welfare at each markup, as a share of the ideal",
            [1 + markup for markup in study.markups],
            [
                *_columns([study.trade["exchange"]] * len(study.markups), {"welfare": "Exchange"}),
                *_columns(study.own_floor_cards, {"welfare": "Card on each lot's floor"}),
                *_columns(study.mean_floor_cards, {"welfare": "Card on the mean floor"}),
            ],
            Axis("Price as a multiple of the floor, log scale", lambda multiple: f"{multiple:g}×", log=True),
            shares,
        ),
    }
    if study.misreport_gains:
        charts["misreport.svg"] = bar_chart(
            "What one advertiser gains by misreporting",
            [f"{percent(share)} of all money" for share in study.money_shares],
            _columns(study.misreport_gains, LIES),
            Axis("Best gain found, as a share of its budget", lambda share: percent(round(share, 3))),
        )
    return {name: svg for name, svg in charts.items() if svg}


def _columns(rows: Sequence[Measures], names: Mapping[str, str]) -> list[Series]:
    return [_series(name, [row[measure] for row in rows]) for measure, name in names.items() if measure in rows[0]]


def _series(name: str, spreads: Sequence[Spread]) -> Series:
    return Series(name, [s.mean for s in spreads], [s.low for s in spreads], [s.high for s in spreads])
