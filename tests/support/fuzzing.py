"""Requests that nobody should send, to every operation. None may be answered with a 5xx, or crash a job."""

import json
from functools import cache
from urllib.parse import quote, urlencode

import httpx
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis import GenerationMode

from tests.support.routes import ALLOWED, operations
from tests.support.world import MICHIGAN, OHIO

AWKWARD = [
    None,
    True,
    -1,
    0,
    1e-300,
    10**9,
    10**12,
    2**63,
    1e308,
    "1e999999",
    "NaN",
    "",
    " ",
    "\0",
    "\ud800",
    "x" * 9_000,
]
AWKWARD += ["0001-01-01", "9999-12-31T23:59:59-23:59", [], [[]], {}, {"\0": "\0"}, {"state": "\ud800"}]


@cache
def _generated(document_text, examples, chosen_seed):
    """By operation, Schemathesis's cases that fit the schema and that break it. Making them costs more than sending."""
    schema = schemathesis.openapi.from_dict(document := json.loads(document_text))
    cases = {}
    for operation in operations(document):
        made = cases[operation.name] = []
        has_input = "requestBody" in operation.spec or len(operation.spec.get("parameters", [])) > len(
            operation.path_names
        )
        for mode in [GenerationMode.POSITIVE, GenerationMode.NEGATIVE][: 1 + has_input]:

            @seed(chosen_seed)
            @settings(
                max_examples=examples * (3 if "requestBody" in operation.spec else 1),
                phases=[Phase.generate],
                deadline=None,
                database=None,
                suppress_health_check=list(HealthCheck),
            )
            @given(schema[operation.template][operation.method].as_strategy(generation_mode=mode))
            def collect(case):
                made.append(case)  # noqa: B023

            collect()
    return cases


def _in_turn(world):
    """Each operation with its example. After its turn, whatever it may have set is set back to something usable."""
    listed = operations(world.market.http.get("/openapi.json").json())
    # New periods come last, because each would add a forecast to every later change of supply.
    for operation in sorted(listed, key=lambda operation: operation.name == "open_period"):
        ids, body = operation.example(world)
        yield operation, ids, body
        if operation.method in ("PUT", "PATCH"):
            owner = getattr(world, ALLOWED[operation.name][0])
            operation.send(world.market, owner.api_key, ids, body).raise_for_status()


def _made_real(value, ids, turn):
    """Real ids and statements in place of invented ones, so that the rest of the request gets past the first checks."""
    if isinstance(value, list):
        return [_made_real(item, ids, turn + position) for position, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    real = ids | dict.fromkeys(["targeting", "attributes"], [MICHIGAN, OHIO, {}][turn % 3])
    return {name: real[name] if name in real else _made_real(part, ids, turn) for name, part in value.items()}


def schemathesis_answers(world, examples, chosen_seed=1):
    """Yields each operation's name, what was sent and the response. Three requests in four carry real ids."""
    cases = _generated(world.market.http.get("/openapi.json").text, examples, chosen_seed)
    for operation, ids, _ in _in_turn(world):
        for turn, case in enumerate(cases[operation.name]):
            path, query, body = case.path_parameters or {}, case.query or {}, case.body
            if turn % 4 != 3:
                path, body = ids, _made_real(body, ids, turn)
                query = {name: ids.get(name, value) for name, value in query.items()}
            roles = ALLOWED[operation.name]
            key = getattr(world, roles[turn // 2 % len(roles)]).api_key if roles else None
            content, headers = _encoded(body, case.media_type)
            asked = operation._replace(
                template=f"{operation.template}?{urlencode(query, True, errors='surrogatepass')}"
            )
            yield operation.name, (path, query, content), asked.send(world.market, key, path, content, headers)


def _encoded(body, media_type):
    if media_type is None:
        return None, {}
    if media_type == "application/json":
        return body if isinstance(body, bytes) else json.dumps(body, default=repr).encode(), {
            "Content-Type": media_type
        }
    if media_type == "multipart/form-data" and isinstance(body, dict) and body:
        form = httpx.Request("POST", "/", files={ascii(name)[1:-1]: _as_bytes(part) for name, part in body.items()})
        return form.read(), {"Content-Type": form.headers["Content-Type"]}
    return _as_bytes(body), {"Content-Type": media_type}


def _as_bytes(value):
    return getattr(value, "data", value if isinstance(value, bytes) else ascii(value).encode())


def _spoilt(value):
    """Copies of a JSON value, each with one part replaced by something awkward."""
    yield from AWKWARD
    if isinstance(value, dict):
        yield from (value | {name: spoilt} for name, part in value.items() for spoilt in _spoilt(part))
    elif isinstance(value, list) and value:
        yield from ([spoilt, *value[1:]] for spoilt in _spoilt(value[0]))


def spoilt_answers(world):
    """Like `schemathesis_answers`, for requests that would succeed but for one value."""
    for operation, ids, body in _in_turn(world):
        roles = ALLOWED[operation.name]
        key = getattr(world, roles[0]).api_key if roles else None
        texts = [quote(str(value), safe="", errors="surrogatepass") for value in AWKWARD]
        attempts = [{"ids": ids | {name: text}} for name in operation.path_names for text in texts]
        for parameter in operation.spec.get("parameters", []):
            if parameter["in"] == "query":
                attempts += [{"query": f"?{parameter['name']}={text}"} for text in texts]
        if isinstance(body, dict):
            attempts += [{"body": json.dumps(spoilt).encode()} for spoilt in _spoilt(body)]
        for attempt in attempts:
            asked = operation._replace(template=operation.template + attempt.get("query", ""))
            sent = attempt.get("ids", ids), attempt.get("body", body), {"Content-Type": "application/json"}
            yield operation.name, attempt, asked.send(world.market, key, *sent)


def crashed_jobs(world):
    def jobs():
        return world.admin.list("/jobs", limit=1_000)

    world.market.until(lambda: all(job["finished_at"] for job in jobs()))
    return [job for job in jobs() if job["error"] and job["error"]["code"] in ("internal_error", "interrupted")]
