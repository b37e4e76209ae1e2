"""What every command shares: JSON files in, and tables or JSON out."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
import typer

from exchange.engine.control import Progress
from exchange.errors import InvalidInput

JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
ProblemFile = Annotated[Path, typer.Argument(metavar="FILE", help="A JSON file, or - for standard input.")]
DeadlineOption = Annotated[float, typer.Option("--deadline", min=0, help="Give up after this many seconds.")]

MAX_JSON_BYTES = 1 << 30
_OUR_ID = re.compile(r"[a-z]{3}_[0-9a-f]{24}")
_ID_WIDTH, _LEAST_WIDTH = 31, 10
"""Of a column, with its padding."""


def read_json(path: Path) -> Any:
    if str(path) != "-" and path.stat().st_size > MAX_JSON_BYTES:
        raise InvalidInput(f"is larger than the limit of {MAX_JSON_BYTES:,} bytes", str(path))
    data = sys.stdin.buffer.read(MAX_JSON_BYTES) if str(path) == "-" else path.read_bytes()
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    # The standard parser reads byte-order marks and UTF-16, and lets NaN through to a check that names its place.
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"is not valid JSON: {error}", str(path)) from None


def print_json(document: object) -> None:
    print_file(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE))


def print_file(content: bytes) -> None:
    """Output for programs, which is UTF-8 whatever the terminal's encoding."""
    sys.stdout.buffer.write(content)
    sys.stdout.flush()


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot drive the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_line(text: str = "", *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    # One write: `print` makes two, and where output is unbuffered another thread's log record can come between them.
    stream.write("\n".join(map(printable, text.split("\n"))) + "\n")
    stream.flush()


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]], limit: int = 50) -> None:
    """Print the first `limit` rows. A column whose name ends in `>` is aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(
        title=Text(printable(title), style="bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_header=any(columns),
    )
    console, listed = Console(width=None if sys.stdout.isatty() else 160), list(rows)
    # An id that is folded cannot be copied, so other columns give way first, if that leaves them readable.
    ids = [all(_OUR_ID.fullmatch(str(row[place])) for row in listed[:limit]) for place in range(len(columns))]
    has_room = sum(_ID_WIDTH if is_id else _LEAST_WIDTH for is_id in ids) <= console.width
    for column, is_id in zip(columns, ids, strict=True):
        justify: Literal["left", "right"] = "right" if column.endswith(">") else "left"
        table.add_column(column.rstrip(">"), justify=justify, overflow="fold", no_wrap=is_id and has_room)
    for row in listed[:limit]:
        table.add_row(*(Text(printable(_cell(value))) for value in row))
    console.print(table)
    if len(listed) > limit:
        console.print(f"  and {len(listed) - limit:,} more; --json prints all\n", highlight=False)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) and not isinstance(value, bool) else str(value)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error, shown only at a terminal."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, step: bar.update(task, completed=share, description=printable(step))
