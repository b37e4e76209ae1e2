"""An exchange as its users meet it: over HTTP, in plain JSON."""

import time
from datetime import date, timedelta

import httpx

from benchmarks import check_market

ADMIN_KEY = "test-admin-key"
NEXT_MONTH = date.today() + timedelta(30)


def days(first, last):
    """A flight, in days counted from 1 on `NEXT_MONTH`."""
    return {"starts_on": str(NEXT_MONTH + timedelta(first - 1)), "ends_on": str(NEXT_MONTH + timedelta(last - 1))}


def faulty_field(problem):
    return problem["errors"][0]["field"]


class Actor:
    """One account. Each method returns the JSON, and asserts success unless told the `status` to expect."""

    def __init__(self, market, api_key, account_id=None):
        self.market, self.api_key, self.id = market, api_key, account_id

    def request(self, method, path, headers=None, **options):
        authorised = {"Authorization": f"Bearer {self.api_key}", **(headers or {})}
        return self.market.http.request(method, f"/v1{path}", headers=authorised, **options)

    def call(self, method, path, json=None, status=None, **options):
        response = self.request(method, path, json=json, **options)
        assert response.status_code == status if status else response.is_success, f"{response}: {response.text}"
        if not response.is_success:
            assert response.headers["content-type"] == "application/problem+json"
        return response.json() if response.content else None

    def get(self, path, status=None, **params):
        return self.call("GET", path, status=status, params=params)

    def post(self, path, json=None, status=None, **options):
        return self.call("POST", path, json, status, **options)

    def put(self, path, json, status=None):
        return self.call("PUT", path, json, status)

    def patch(self, path, json, status=None):
        return self.call("PATCH", path, json, status)

    def delete(self, path, status=None):
        return self.call("DELETE", path, status=status)

    def list(self, path, **params):
        page = self.get(path, **params)
        return page["data"] + (
            self.list(path, **params | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        )

    def wait(self, job, state="succeeded"):
        """A job's result, or its error if it is expected to fail."""
        ended = self.market.until(lambda: (seen := self.get(f"/jobs/{job['id']}"))["finished_at"] and seen)
        assert ended["state"] == state, ended
        return ended["result"] or ended["error"]

    def upload(self, content, state="succeeded", **options):
        return self.wait(self.post("/logs", content=content, params=options, status=202), state)

    def declare(self, period, *lots):
        """Each lot is `(attributes, impressions, floor_cpm)`."""
        rows = [{"attributes": attributes, "impressions": size, "floor_cpm": floor} for attributes, size, floor in lots]
        return self.put(f"/periods/{period}/inventory", {"lots": rows})

    def quote(self, period, targeting, status=None, **terms):
        return self.post(f"/periods/{period}/quotes", {"targeting": targeting, **terms}, status)

    def campaign(self, name="Campaign"):
        return self.post("/campaigns", {"name": name})["id"]

    def demand(self, period, *lines, campaign=None, status=None, **terms):
        """Each line is `(targeting, impressions)`."""
        rows = [{"targeting": targeting, "impressions": impressions} for targeting, impressions in lines]
        body = {"period_id": period, **({"lines": rows} if rows else {}), **terms}
        return self.post(f"/campaigns/{campaign or self.campaign()}/demand", body, status)

    def purchase(self, period, *lines, campaign=None, status=None, **terms):
        """Buy `(targeting, impressions)` lines at their quoted prices."""
        dates = {name: terms[name] for name in ("starts_on", "ends_on") if name in terms}
        quotes = [self.quote(period, targeting, **dates) for targeting, _ in lines]
        rows = [
            {"targeting": targeting, "impressions": impressions, "cpm": quote["cpm"]}
            for (targeting, impressions), quote in zip(lines, quotes, strict=True)
        ]
        body = {"period_id": period, "rate_card_version": quotes[0]["rate_card_version"], "lines": rows, **terms}
        return self.post(f"/campaigns/{campaign or self.campaign()}/purchases", body, status)

    def last_offer(self):
        return self.list("/offers")[-1]

    def accept(self):
        """Accept the latest offer."""
        return self.post(f"/offers/{self.last_offer()['id']}/accept")

    def events(self, kind):
        return [event for event in self.list("/events") if event["kind"] == kind]


class Market:
    def __init__(self, url):
        self.url = url
        self.http = httpx.Client(base_url=url, timeout=120, verify=False)  # Plain HTTP: loading certificates is slow.
        self.admin = Actor(self, ADMIN_KEY)

    def account(self, role, name=None, **fields):
        created = self.admin.post("/accounts", {"name": name or role.title(), "role": role, **fields})
        return Actor(self, created["api_key"], created["id"])

    def publisher(self, name=None):
        return self.account("publisher", name)

    def advertiser(self, name=None, **fields):
        return self.account("advertiser", name, **fields)

    def period(self, starts_on=NEXT_MONTH, days=10, **fields):
        days = {"starts_on": str(starts_on), "ends_on": str(starts_on + timedelta(days - 1))}
        return self.admin.post("/periods", {"name": "Period", **days, **fields})["id"]

    def clear(self, period, state="succeeded", **options):
        return self.admin.wait(self.admin.post(f"/periods/{period}/clearings", options or None, 202), state)

    def settle(self, period, **options):
        return self.admin.wait(self.admin.post(f"/periods/{period}/settlement", options or None, 202))

    def prices(self, period):
        return [
            (price["targeting"], price["cpm"]) for price in self.admin.get(f"/periods/{period}/rate-card")["prices"]
        ]

    def checked(self, clearing):
        """What the independent checker finds wrong with a clearing's own files."""
        files = [self.admin.get(f"/clearings/{clearing['clearing_id']}/{name}") for name in ("market", "result")]
        return list(check_market.faults(*files))

    def run_jobs(self):
        """A server with a worker runs them by itself."""

    def until(self, condition, seconds=180):
        """The first true value of `condition`. The limit only keeps a broken test from hanging."""
        give_up_at = time.monotonic() + seconds
        while True:
            self.run_jobs()
            if found := condition():
                return found
            assert time.monotonic() < give_up_at, "the condition never held"
            time.sleep(0.05)
