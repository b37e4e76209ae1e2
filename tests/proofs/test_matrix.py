"""Every operation in the OpenAPI document, called by every role, by a stranger of that role, and by nobody."""

import re

from tests.support.processes import Deployment
from tests.support.routes import ALLOWED, ROLES, operations
from tests.support.world import World

OUR_ID = re.compile(r"\b[a-z]{3}_[0-9a-f]{24}\b")
# Periods are everyone's. A contingent sale is on offer to every advertiser, under its publisher's name.
SHARED = {"publisher": {"period_id"}, "advertiser": {"period_id", "sale_id"}}
ONE_PARTY_ONLY = {"account_id": "advertiser", "job_id": "publisher"}


def test_every_route_admits_only_its_roles_and_owners_and_every_post_replays(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment:
        server = deployment.serve()
        market = server.market()
        listed = operations(market.http.get("/openapi.json").json())
        assert {operation.name for operation in listed} == set(ALLOWED), "list it in tests/support/routes.py"
        world = World(market)
        strangers = {"publisher": market.publisher(), "advertiser": market.advertiser()}
        assert [
            f"{operation.name}: {fault}" for operation in listed for fault in faults(operation, world, strangers)
        ] == []
        secrets = [world.new_notice()[-32:], world.publisher.api_key, world.advertiser.api_key]
        world.publisher.get(f"/notices/x{secrets[0]}", 404)
        assert server.stop() == 0
        assert [secret for secret in secrets if secret in server.stderr] == []
        deployment.run("audit")


def faults(operation, world, strangers):
    allowed, (ids, body) = ALLOWED[operation.name], operation.example(world)

    def send(actor, **changes):
        return operation.send(world.market, actor and actor.api_key, **{"ids": ids, "body": body} | changes)

    def expect(who, response, *statuses):
        if response.status_code not in statuses:
            yield f"{who} got {response.status_code} {response.text[:200]}"
        elif response.is_error and response.headers["content-type"] != "application/problem+json":
            yield f"{who} got no problem document"

    if operation.spec.get("security", []) != [{"HTTPBearer": [role]} for role in sorted(allowed)]:
        yield "the document is wrong about who may call it"
    if not allowed:
        yield from expect("anyone", send(None), 200, 204)
        yield from expect("anyone, again", send(None), 200, 204)
        return
    yield from expect("nobody", send(None), 401)
    yield from expect("an unknown key", send(None, headers={"Authorization": "Bearer exk_unknown"}), 401)
    for role in ROLES:
        if role not in allowed:
            yield from expect(role, send(getattr(world, role)), 403)
        elif role in strangers:
            yield from stranger_faults(operation, role, ids, lambda **c: send(strangers[role], **c), world)  # noqa: B023

    party = next((ONE_PARTY_ONLY[name] for name in operation.path_names if name in ONE_PARTY_ONLY), None)
    first, *others = [getattr(world, role) for role in allowed if party in (None, role) or role == "admin"]
    once = {"headers": {"Idempotency-Key": operation.name}}
    answer = send(first, **once)
    yield from expect("its owner", answer, *(int(status) for status in operation.spec["responses"] if status[0] == "2"))
    if operation.method == "POST":
        again = send(first, **once)
        seen = again.status_code, again.content, again.headers.get("idempotent-replayed")
        if seen != (answer.status_code, answer.content, "true"):
            yield f"the same Idempotency-Key got {seen}"
        yield from expect("another body", send(first, body={"name": "Other"}, **once), 409)
    for actor in others:  # The first may have used the object up.
        yield from expect("another owner", send(actor), *[200] if operation.method == "GET" else [200, 201, 202, 409])


def stranger_faults(operation, role, ids, send, world):
    """Another account's object is as absent as one that never was, whether a path, a filter or a body names it."""
    queried = [found["name"] for found in operation.spec.get("parameters", []) if found["in"] == "query"]
    missing = {name: "xyz_0" for name in ids if name not in SHARED[role]}
    attempts = [({"params": {name: ids[name]}}, {"params": {name: "xyz_0"}}) for name in queried if name in missing]
    if missing.keys() & set(operation.path_names):
        attempts.append(({}, {"ids": ids | missing}))
    elif operation.name in ("report_delivery", "submit_valuation"):
        attempts.append(({}, {}))
    elif operation.method == "GET":
        private = set(ids.values()) - {ids[name] for name in SHARED[role]} | {world.advertiser.id}
        private -= {world.advertiser.id} if operation.name == "list_advertisers" else set()  # To pick whom to block.
        if shown := private & set(OUR_ID.findall(send().text)):
            yield f"another {role} is shown {shown}"
    for theirs, nobodys in attempts:
        real, invented = send(**theirs), send(**nobodys)
        if real.status_code != 404 or real.content != invented.content:
            yield f"another {role} with {theirs} got {real.status_code} {real.text[:200]}"
