"""Every remote command, as a table and as JSON, against a real server."""

from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from exchange.cli.remote.spelling import read_lines, read_targeting
from exchange.errors import InvalidInput
from tests.client.shell import COMMANDS, shell


def remote_commands(group=COMMANDS, prefix=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from remote_commands(command, (*prefix, name))
        elif ".remote." in command.callback.__module__:
            yield (*prefix, name)


@pytest.mark.parametrize("backend", ["sqlite"])
def test_every_role_does_its_work_from_the_command_line(market, tmp_path):
    ran, today = set(), datetime.now(UTC).date()
    user = partial(shell, market, ran=ran)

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

        assert "mitten" in admin("aliases add --attribute state mitten=mi")
        assert admin("aliases remove --attribute state mitten") == buyer("aliases show") == "There are none.\n"
        assert "huron" in publisher("labels add state mi=Huron --name lake")
        assert publisher("labels remove state") == publisher("labels show") == "There are none.\n"
        assert account["id"] in publisher("advertisers")
        assert publisher("blocks add --domain bets.example") == publisher("blocks show")
        assert "bets.example" not in publisher("blocks remove --domain bets.example")
        assert publisher("blocks approval --required --json")["require_approval"]
        assert "Gazette" in buyer("publishers")

        assert "oh" in buyer("attributes sta")
        assert "3.00" in buyer(f"rate-card {period}")
        assert "'mi'" in buyer(f"quote {period} state=mj", status=1)
        campaign = buyer("campaigns create Spring --json")["id"]
        assert buyer(f"campaigns change {campaign} --name Summer --json")["name"] == "Summer"
        assert buyer(f"campaigns pause {campaign} --json")["paused"]
        assert not buyer(f"campaigns resume {campaign} --json")["paused"]
        assert "Summer" in buyer("campaigns list")
        flight = f"--starts-on {today + timedelta(1)} --ends-on {today + timedelta(2)}"
        assert period in buyer(f"orders quote any {flight}")
        order = buyer(f"orders place {campaign} 1:any {flight} --max-cpm 9 --json")["id"]
        assert period in buyer(f"orders show {campaign} {order}")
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
        assert creative in publisher("creatives review --status pending")
        assert "Too bold" in publisher(f"creatives reject {creative} --reason 'Too bold'")
        assert "approved" in publisher(f"creatives approve {creative}")
        assert "Sampled impressions" in publisher("live-values")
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
        mistake = admin("periods open Oops --from 2090-01-01 --to 2090-01-02 --json")["id"]
        assert admin(f"periods delete {mistake}") == "Done.\n"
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
    assert read_lines(["5@2031-06-01..2031-06-07:a=x@y", "5@..2031-06-07:any"], "impressions") == [
        {"targeting": {"a": ["x@y"]}, "impressions": "5", "starts_on": "2031-06-01", "ends_on": "2031-06-07"},
        {"targeting": {}, "impressions": "5", "ends_on": "2031-06-07"},
    ]
    for mistyped in ("a=x", "5,000:a=x", "5:a", "5:{a", "5@2031-06-01:a=x", "5@june..july:a=x"):
        with pytest.raises(InvalidInput):
            read_lines([mistyped], "impressions")


def test_a_statement_can_say_either_and_neither():
    assert read_targeting("a=x,y,b!=z") == {"a": ["x", "y"], "b": {"not": ["z"]}}
    assert read_targeting("a!=x,y") == read_targeting("a !=x, a!=y") == {"a": {"not": ["x", "y"]}}
    assert read_targeting("a=x!=y,tag:1!=true") == {"a": ["x!=y"], "tag:1": {"not": ["true"]}}
    for mistyped in ("", "x,a=y", "a=x,", "a=x,a!=y", "city!=Washington, DC"):
        with pytest.raises(InvalidInput):
            read_targeting(mistyped)
