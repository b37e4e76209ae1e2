"""Every remote command, as a table and as JSON, against a real server."""

import json
import shlex
from datetime import UTC, datetime, timedelta

import pytest
import typer
from typer.testing import CliRunner

from exchange.cli.main import app
from exchange.cli.remote.spelling import read_lines
from exchange.errors import InvalidInput

COMMANDS = typer.main.get_command(app)


def remote_commands(group=COMMANDS, prefix=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from remote_commands(command, (*prefix, name))
        elif ".remote." in command.callback.__module__:
            yield (*prefix, name)


@pytest.mark.parametrize("backend", ["sqlite"])
def test_every_role_does_its_work_from_the_command_line(market, tmp_path):
    ran, runner, today = set(), CliRunner(), datetime.now(UTC).date()

    def user(api_key):
        def run(line, status=0):
            """Returns parsed JSON with --json, and otherwise all that was printed."""
            words = shlex.split(line)
            ran.update([tuple(words[:1]), tuple(words[:2])])
            with runner.isolation(env={"EXCHANGE_URL": market.url, "EXCHANGE_API_KEY": api_key}) as (out, _, both):
                assert (COMMANDS.main(words, standalone_mode=False) or 0) == status, both.getvalue()
                return json.loads(out.getvalue()) if "--json" in words else both.getvalue().decode()

        return run

    admin = user(market.admin.api_key)
    with market.running_jobs():
        publisher = user(admin("accounts create Gazette publisher --json")["api_key"])
        account = admin("accounts create '[bold]Spoke\x1b[2J' advertiser --credit-limit 900 --json")
        buyer = user(account["api_key"])
        assert "[bold]Spoke\\x1b[2J" in admin("accounts list"), "a name is printed as text"
        assert admin(f"accounts change {account['id']} --credit-limit none --json")["credit_limit"] is None
        assert admin(f"accounts change {account['id']} --name none --json")["name"] == "none"
        assert "advertiser" in buyer("accounts show")
        assert "[forbidden]" in buyer("accounts list", status=1)
        buyer(f"keys revoke {buyer('keys create --json')['id']}")
        assert [key["revoked_at"] is None for key in buyer("keys list --json")["data"]] == [True, False]

        days = f"--from {today} --to {today + timedelta(9)}"
        period = admin(f"periods open Now {days} --pin state=oh --schedule '0 9 1 1 *' --json")["id"]
        assert admin(f"periods change {period} --schedule none --json")["pinned_goods"] == [{"state": "oh"}]
        assert "state = oh" in buyer(f"periods show {period}")
        assert period in buyer("periods list")

        log = tmp_path / "día 1.csv"
        rows = [f"{today - timedelta(ago)},{row}\n" for ago in range(1, 15) for row in ("MI,10000", "OH,30000")]
        log.write_text('day,"region, US",impressions\n' + "".join(rows))
        assert "--count-column" in publisher(f"logs upload '{log}' --count-column views", status=1)
        assert "region, US" in publisher("""logs options --rename '"region, US:state"'""")
        assert "560,000" in publisher(f"""logs upload '{log}' --attributes '"region, US"' --map-values state:x=y""")
        assert publisher("floors set 2 3:state=mi --json") == publisher("floors show --json")
        assert publisher("inventory settings --confidence 0.95 --json") == {"confidence": 0.95, "max_lots": None}
        assert publisher(f"inventory declare {period} 5:state=mi --json")["impressions"] == 5
        assert publisher(f"inventory undeclare {period} --json")["expected_impressions"] == 400_000
        assert "state = mi" in publisher(f"inventory show {period}")

        assert "oh" in buyer("attributes sta")
        assert "3.00" in buyer(f"rate-card {period}")
        assert "'mi'" in buyer(f"quote {period} state=mj", status=1)
        campaign = buyer("campaigns create Spring --json")["id"]
        assert "Spring" in buyer("campaigns list")
        withdrawn = buyer(f"demand submit {campaign} {period} 1:any --json")["id"]
        buyer(f"demand withdraw {campaign} {withdrawn}")
        assert "warning: You ask for" in buyer(f"demand submit {campaign} {period} 150000:state=mi 9000:state=oh")
        assert "withdrawn" in buyer(f"demand list {campaign}")
        assert "Last CPM" in buyer(f"campaigns what-if {campaign}")
        assert buyer(f"campaigns utility {campaign} --rho 0 1:state=mi 1:state=oh --json")["stated"]
        assert buyer(f"campaigns preview {campaign} --budget 8 --period {period} 4:state=mi --json")["total"] == "8.00"

        assert "The market cleared" in admin(f"clearings run {period}")
        [clearing] = admin(f"clearings list {period} --json")["data"]
        assert "floor" in admin(f"clearings goods {clearing['id']}")
        assert len(admin(f"clearings market {clearing['id']} --json")["buyers"]) == 1
        [offer] = buyer("offers list --state open --json")["data"]
        assert "Requested" in buyer(f"offers show {offer['id']}")
        contract = buyer(f"offers accept {offer['id']} --json")["id"]
        assert "[offer_accepted]" in buyer(f"offers decline {offer['id']}", status=1)
        assert "[not_continuous]" in buyer(f"purchase {campaign} {period} 1:any --cpm 2 --version 1", status=1)
        assert "state = mi" in buyer(f"contracts show {contract}")

        (tmp_path / "ad.html").write_text("<b>Ad</b>")
        size = "--width 300 --height 250 --landing-url https://spoke.example/"
        creative = buyer(f"creatives add {campaign} {size} --markup {tmp_path / 'ad.html'} --json")["id"]
        booking = publisher("bookings list --json")["data"][0]["id"]
        (tmp_path / "delivered.csv").write_text(f"day,impressions,booking_id\n{today},1000,{booking}\n")
        assert publisher(f"bookings report {tmp_path / 'delivered.csv'} --json") == {"delivered": {booking: 1_000}}
        assert booking in buyer("bookings pacing")
        publisher_account = market.admin.list("/accounts", role="publisher")[0]["id"]
        assert publisher_account in buyer("bookings list --csv")
        market.until(lambda: market.admin.list("/jobs", kind="plan_delivery") and not market.run_jobs())
        assert "Pools" in publisher("bookings plan")
        buyer(f"creatives retire {campaign} {creative}")
        assert creative in buyer(f"creatives list {campaign}")

        publisher(f"contingent cancel {publisher(f'contingent open {period} --json')['id']}")
        sale = publisher(f"contingent open {period} --json")["id"]
        assert "cancelled" in buyer("contingent sales")
        buyer(f"contingent value {sale} {campaign} 1:state=oh --first-cpm 6 --halved-at 20000")
        assert "closed" in publisher(f"contingent close {sale}")
        [offer] = buyer("contingent offers --json")["data"]
        assert "Curve" in buyer(f"contingent show {offer['id']}")
        buyer(f"contingent accept {offer['id']}")
        buyer(f"contingent decline {offer['id']}", status=1)
        assert "active" in buyer("contingent contracts")

        assert admin(f"contracts cancel {contract} --reason Asked --json")["billed"] == "3.00"
        assert "cancelled" in publisher("contracts list")
        assert admin(f"periods settle {period} --early --json")["billed"] == "3.00"
        assert "3.00" in publisher("statement")
        assert "contract_cancelled" in buyer("events --after 1")
        [uploaded] = publisher("logs list --json")["data"]
        assert uploaded["name"] == "día 1.csv"
        assert publisher(f"logs withdraw {uploaded['id']} --json")["withdrawn_at"]
    assert set(remote_commands()) - ran == set()


def test_lines_are_read_as_typed():
    assert read_lines(["5:any", "7:a=x,a=y,tag:1=true", '9:{"a": "x,y"}'], "impressions") == [
        {"targeting": {}, "impressions": "5"},
        {"targeting": {"a": ["x", "y"], "tag:1": ["true"]}, "impressions": "7"},
        {"targeting": {"a": "x,y"}, "impressions": "9"},
    ]
    for mistyped in ("a=x", "5,000:a=x", "5:a", "5:{a"):
        with pytest.raises(InvalidInput):
            read_lines([mistyped], "impressions")
