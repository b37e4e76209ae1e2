"""Cookies, tokens against forged forms, and the headers that confine a page."""

import hmac

from starlette.requests import Request
from starlette.responses import Response

from exchange.errors import Forbidden

SESSION_COOKIE = "exchange_session"
SIGN_IN_COOKIE = "exchange_sign_in"

PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# `sandbox` gives the document an origin of its own, with no scripts, forms or cookies.
CREATIVE_HEADERS = {
    "Content-Security-Policy": "sandbox; default-src 'none'; img-src https: data:; style-src 'unsafe-inline'; "
    "form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    # A browser refuses to open a sandboxed document that has any other opener policy.
    "Cross-Origin-Opener-Policy": "unsafe-none",
    "Referrer-Policy": "no-referrer",
}

_FORGED = "This form is out of date, or did not come from this site. Open its page again, and send it from there."


def read_cookie(request: Request, name: str) -> str:
    return request.cookies.get(_cookie_name(request, name), "")


def set_cookie(request: Request, response: Response, name: str, value: str) -> None:
    """A cookie that ends with the browser. An empty value removes it."""
    response.set_cookie(
        _cookie_name(request, name),
        value,
        max_age=None if value else 0,
        secure=_is_https(request),
        httponly=True,
        samesite="lax",
    )


def _cookie_name(request: Request, name: str) -> str:
    """With the prefix, a browser lets no other host and no plain connection set the cookie."""
    return f"__Host-{name}" if _is_https(request) else name


def _is_https(request: Request) -> bool:
    """Anyone may claim it in the header, since that only makes their own cookie stricter."""
    return request.scope["scheme"] == "https" or request.headers.get("x-forwarded-proto", "").startswith("https")


def form_token(cookie: str) -> str:
    return hmac.digest(cookie.encode(), b"console form", "sha256").hex()


def require_own_site(request: Request) -> None:
    """This also stops another port of the same host, which shares our cookies."""
    if request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
        raise Forbidden(_FORGED)


def require_form_token(cookie: str, sent: str) -> None:
    if not cookie or not hmac.compare_digest(form_token(cookie).encode(), sent.encode()):
        raise Forbidden(_FORGED)
