"""Templates, and what every one of them can use. All text is escaped unless it is `Markup`."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse

from exchange.api.call import exchange_of
from exchange.console import figures, navigation, wording
from exchange.console.forms import Forms
from exchange.console.messages import event_text, labelled
from exchange.console.sessions import SignedIn

STATIC = Path(__file__).parent / "static"


def url(path: str, /, **query: object) -> str:
    given = {name: json.dumps(v) if isinstance(v, dict) else v for name, v in query.items() if v not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def render(
    request: Request, template: str, session: SignedIn | None, forms: Forms, status: int = 200, /, **context: Any
) -> HTMLResponse:
    def here(**changes: object) -> str:
        """This page with other filters, from its first row."""
        return url(request.scope["path"], **{**request.query_params, "cursor": None, "page": None, **changes})

    shared = {
        "session": session,
        "role": session.caller.role if session else None,
        "form": forms,
        "currency": exchange_of(request).settings.currency,
        "path": request.scope["path"],
        "query": request.query_params,
        "here": here,
    }
    page = _environment().get_template(template).render(shared | context)
    # A refusal may quote half of a surrogate pair that was sent as JSON.
    return HTMLResponse(page.encode(errors="replace"), status)


@cache
def _static_url(name: str) -> str:
    """Changes with the file, so that browsers may keep it for ever."""
    return f"/static/{name}?v={sha256((STATIC / name).read_bytes()).hexdigest()[:10]}"


def _row_writer(headings: Sequence[str]) -> Callable[..., Markup]:
    """Writes a table's rows. A heading that begins with # is over figures. Phones show each cell with its heading."""
    cell = Markup('<td class="{}" data-label="{}"><div>{}</div></td>')

    def row(*contents: object) -> Markup:
        cells = [
            cell.format("figure" if heading.startswith("#") else "text", heading.lstrip("#"), content)
            for heading, content in zip(headings, contents, strict=True)
            if heading
        ]
        return Markup("<tr>{}</tr>").format(Markup().join(cells))

    return row


def _in_currency(write: Callable[[Any, str], str]) -> Callable[[Context, Any], str]:
    return pass_context(lambda context, amount: write(amount, context["currency"]))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    filters = "audience count counted day moment percent relative share terms tone words"
    environment.filters |= {name: getattr(wording, name) for name in filters.split()}
    environment.filters |= {
        "event_text": event_text,
        "labelled": labelled,
        "money": _in_currency(wording.money),
        "exact_money": _in_currency(wording.exact_money),
    }
    environment.globals |= {
        "url": url,
        "static": _static_url,
        "days": wording.days,
        "figures": figures,
        "navigation": navigation,
        "row_writer": _row_writer,
    }
    environment.globals["ui"] = environment.get_template("parts/ui.html").module
    environment.globals["fields"] = environment.get_template("parts/fields.html").module
    return environment
