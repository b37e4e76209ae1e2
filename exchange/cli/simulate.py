"""`exchange simulate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from exchange.cli.logs.options import with_log_options
from exchange.cli.output import JsonFlag, print_json, print_line, print_table, progress_bar
from exchange.errors import InvalidInput
from exchange.logs.options import LogOptions


@with_log_options
def simulate(
    options: LogOptions,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="The first seed.")] = 1,
    markets: Annotated[int, typer.Option(min=1, max=100, help="How many markets to run, each with the next seed.")] = 3,
    periods: Annotated[int, typer.Option(min=2, max=100, help="Periods in each market.")] = 12,
    advertisers: Annotated[int, typer.Option(min=1, max=2_000, help="Advertisers in each market.")] = 100,
    demand: Annotated[
        Literal["narrow", "broad"], typer.Option(help="Whether advertisers favour small audiences or large ones.")
    ] = "narrow",
    mode: Annotated[Literal["periodic", "continuous"], typer.Option(help="How each period sells.")] = "periodic",
    quantities: Annotated[float, typer.Option(min=0, max=1, help="The share of advertisers who buy quantities.")] = 0,
    tactics: Annotated[
        bool, typer.Option("--tactics", help="Also try waiting, declining, inflating and overstating.")
    ] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Take the supply from this log.")] = None,
    publisher_attribute: Annotated[
        str | None, typer.Option(help="Treat each value of this attribute of the log as a publisher.")
    ] = None,
    plots: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write SVG charts into this folder.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run markets whose true preferences are known through a throw-away exchange, beside a fixed rate card."""
    from exchange.logs.counting.count import count_log
    from exchange.simulation.plots import draw_plots
    from exchange.simulation.publishers import publishers_in_log
    from exchange.simulation.study import run_study
    from exchange.simulation.tables import tables

    if log is None and (options.model_fields_set or publisher_attribute is not None):
        raise InvalidInput("is needed with --publisher-attribute and the flags for reading", "--log")
    if plots is not None:
        plots.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress:
        publishers = None
        if log is not None:
            publishers = publishers_in_log(count_log(log, options, progress).cells, publisher_attribute)
        study = run_study(
            range(seed, seed + markets),
            advertisers,
            periods,
            demand,
            publishers,
            progress,
            mode=mode,
            quantities=quantities,
            tactics=tactics,
        )
    if plots is not None:
        for name, svg in draw_plots(study).items():
            (plots / name).write_text(svg + "\n", encoding="utf-8")
    if as_json:
        print_json(study)
        return
    print_line("Each figure is the mean over the markets, with the lowest and highest in brackets.\n")
    for title, columns, rows in tables(study):
        print_table(title, columns, rows, limit=len(rows))
    print_line("\n".join(study.faults) or "No check failed.")
