import json
import random
import uuid
from collections import Counter

import pytest
from pydantic import ValidationError

from exchange.engine.targeting.statements import Statement
from exchange.errors import InvalidInput
from exchange.logs.formats.counts_file import counts_file_bytes
from exchange.logs.options import LogOptions
from exchange.logs.vocabulary import Vocabulary
from tests.support.logs import as_csv


def events(count=80):
    draw = random.Random(1)
    return [
        {
            "ts": f"2026-03-01T10:{at % 60:02}:07",
            "UserID": f"u{at % 3}",
            "who": str(uuid.UUID(int=draw.getrandbits(128))),
            "ref": f"r{at}",
            "from": f"192.0.2.{at % 4}",
            "contact": f"kim{at % 2}@example.com",
            "dwell": draw.random(),
            "clicks": at % 2,
            "Advertiser": "Total",
            "Geo": draw.choice(["MI", " mi", "Ohio", "NULL", "NA", "kim@example.com"]),
            "kinds": draw.choice(["a|b", "b", "", "B, c"]),
            "zone": draw.choice(["349", "349.0", "Ｘ"]),
            "CustomTargeting": draw.choice(["", f"pos=top;uid={at}", "pos=a;pos=b;zone=9", f"r={at};Income=High"]),
        }
        for at in range(count)
    ]


def events_csv(records):
    return as_csv([records[0], *(record.values() for record in records)])


def test_identifiers_and_measures_never_become_attributes(read):
    counted = read(events_csv(events(300)))
    assert counted.summary.columns.attributes == ["geo", "income", "kinds", "pos", "zone"]
    assert set(counted.summary.columns.ignored) == {
        *("UserID", "who", "ref", "from", "contact", "dwell", "clicks", "Advertiser"),
        *("CustomTargeting.uid", "CustomTargeting.r", "CustomTargeting.zone"),
    }
    assert set(counted.summary.attributes["geo"]) == {"mi", "ohio", "na"}
    assert "example.com" not in counted.summary.model_dump_json() + str(counted.cells.profiles.facts)


@pytest.mark.parametrize("column", ["UserID", "who", "from", "clicks", "ts"])
def test_not_even_when_they_are_asked_for(read, column):
    with pytest.raises(InvalidInput, match=f"`attributes` names '{column}', which is"):
        read(events_csv(events()), attributes=column)


def test_a_shifted_row_does_not_show_an_identifier(read):
    counted = read(
        "date,ip\n" + "2026-03-01,192.0.2.1\n" * 30 + "192.0.2.7,2026-03-01\nsoon,192.0.2.1", max_rejected_share=1
    )
    assert [row.value for row in counted.summary.rejected] == ["(an identifier)", "soon"]
    assert read(counts_file_bytes(counted)).summary.rejected[1].value is None


@pytest.mark.parametrize("as_text", [events_csv, lambda records: "\n".join(map(json.dumps, records))])
def test_a_live_impression_gets_the_statement_that_the_log_counted(read, as_text):
    options = {
        "attributes": "Geo,kinds,zone,pos,income",
        "rename": "geo:state,kinds:interest",
        "map_values": "state:Ohio=OH,state:na=,interest:c=a",
        "set_columns": "kinds,pos",
    }
    cells = read(as_text(events()), **options).cells
    live = Counter(map(Statement.of, map(Vocabulary(LogOptions(**options)).profile, events())))
    assert {cells.profiles[at]: count for at, count in zip(cells.profile, cells.impressions, strict=True)} == live
    assert {term for statement in live for term in statement.named_values.items()} == {
        *((f"{member}", ("true",)) for member in ("interest:a", "interest:b", "pos:a", "pos:b", "pos:top")),
        *(("state", ("mi",)), ("state", ("oh",)), ("zone", ("349",)), ("zone", ("x",)), ("income", ("high",))),
    }


def test_na_is_namibia_in_a_country_column_and_missing_elsewhere(read):
    assert read("Country,format\nNA,Na\nN/A,video\n").summary.attributes == {
        "country": {"na": 1},
        "format": {"video": 1},
    }


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        ("Total impressions,Ad server impressions", "Total impressions"),
        ("viewable_impressions,imps", "imps"),
        ("Clicks,Ad requests", "Ad requests"),
        ("Total ad requests,Total impressions", None),
        ("Besuche,Seiten", None),
        ("clicks,sessions", None),
    ],
)
def test_the_count_is_chosen_only_when_it_is_clear(read, columns, chosen):
    text = f"date,site,{columns}\n2026-03-01,a,70,50\n2026-03-02,a,80,60\n"
    if chosen:
        assert read(text).summary.columns.count == chosen
    else:
        with pytest.raises(InvalidInput, match="`count_column`"):
            read(text)
        assert read(text, count_column=columns.split(",")[1]).summary.impressions == 110
        assert read(text, count_column="none").summary.impressions == 2


def test_a_sampling_rate_scales_counts_and_not_prices(read):
    summary = read("time,cpm\n2026-03-01 10:01,2\n2026-03-01 10:02,4\n", sampling_rate="0.01").summary
    assert (summary.rows, summary.impressions, summary.revenue, summary.mean_cpm) == (2, 200, 0.6, 3)


def test_price_and_revenue_may_both_be_named(read):
    cells = read("n,p,r\n1000,2,3\n1000,4,\n", count_column="n", price_column="p", revenue_column="r").cells
    assert (cells.revenue.sum(), cells.spot_cpm.tolist()) == (7, [2, 4])


def test_two_different_columns_of_one_name_are_refused(read):
    with pytest.raises(InvalidInput, match="two columns are named 'site'"):
        read("site,Site,impressions\na,b,1\n")


def test_options_read_the_same_as_text_as_json_and_saved():
    typed = LogOptions(
        attributes=['"a, inc"'], header="a, b", rename="x:y", map_values="s:Michigan=mi", delimiter="tab"
    )
    assert (typed.attributes, typed.header, typed.rename) == (("a, inc",), ("a", "b"), {"x": "y"})
    assert (typed.map_values, typed.delimiter) == ({"s": {"Michigan": "mi"}}, "\t")
    assert LogOptions.model_validate_json(typed.model_dump_json()) == typed
    assert LogOptions(**typed.model_dump(exclude_unset=True)) == typed


@pytest.mark.parametrize(
    "option",
    [
        {"rename": "x"},
        {"time_zone": "../x"},
        {"encoding": "hex"},
        {"sampling_rate": 0},
        {"delimiter": '"'},
        {"zone": 1},
    ],
)
def test_a_false_option_is_refused(option):
    with pytest.raises(ValidationError):
        LogOptions(**option)
