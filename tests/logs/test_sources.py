import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.engine.targeting.statements import Statement
from exchange.errors import InvalidInput
from exchange.logs.counting.count import count_log
from exchange.logs.formats.openrtb import impression_attributes
from exchange.logs.options import LogOptions
from exchange.logs.vocabulary import Vocabulary
from tests.support.logs import cell_counts
from tests.support.shared import shared_file

REQUEST = {
    "id": "r1",
    "imp": [
        {
            "id": "1",
            "tagid": "t",
            "ext": {"gpid": "/1/Top"},
            "banner": {"format": [{"w": 300, "h": 250}], "w": 1, "h": 1},
        },
        {"id": "2", "tagid": 7, "video": {}},
    ],
    "site": {"page": "https://www.News.example/a?user=9"},
    "device": {"ip": "192.0.2.1", "devicetype": 4, "geo": {"country": "NAM"}},
    "user": {"id": "u1", "data": [{"segment": [{"id": "auto"}, {"id": 5}]}]},
}


def test_data_transfer_files_follow_the_documentation(read):
    summary = read(
        "Time^TimeUsec2^KeyPart^UserId^AdUnitId^LineItemId^Domain^CountryId^Country^AudienceSegmentIds^"
        "CustomTargeting^IsCompanion^Product\n"
        "2026-02-28-19:05:09^1772323509000000^k1^u1^21^0^isp.example^2516^Namibia^1|2^pos=top;hb_pb=1.20^false^Ad\n"
        "2026-02-28-19:06:09^1772323569000000^k2^u2^21^55^isp.example^2840^United States^^^false^Ad Server\n"
        "2026-02-28-19:06:09^1772323569000000^k3^u2^22^55^isp.example^2840^United States^^^true^Ad Server\n"
    ).summary
    assert summary.attributes == {
        "adunitid": {"21": 2},
        "audiencesegmentids:1": {"true": 1},
        "audiencesegmentids:2": {"true": 1},
        "country": {"namibia": 1, "united states": 1},
        "pos": {"top": 1},
    }
    assert (summary.columns.time, str(summary.first_day)) == ("TimeUsec2", "2026-03-01")
    assert summary.skipped_rows == {"companion ads": 1}


def test_ad_manager_api_dumps_have_money_in_micros(read):
    counted = read(
        "Dimension.DATE,Dimension.AD_UNIT_NAME,Column.AD_SERVER_IMPRESSIONS,Column.AD_SERVER_CPM_AND_CPC_REVENUE\n"
        "2026-03-01,News » Top,2000,5000000\n"
    )
    assert cell_counts(counted.cells) == {("2026-03-01", ("ad_unit_name", "news » top")): 2000}
    assert counted.summary.mean_cpm == 2.5


def test_a_xandr_feed_keeps_impressions_on_own_stock(read):
    summary = read(
        "date_time\tauction_id_64\tuser_id_64\tgeo_country\tevent_type\timp_type\tseller_revenue_cpm\tbuyer_bid\tprice\n"
        "1772323509\t1\t9\tNA\timp\t6\t2.5\t4\t3\n"
        "1772323510\t2\t9\tNULL\timp\t1\tNULL\tNULL\tNULL\n"
        "1772323511\t1\t9\tNA\tclick\t6\t2.5\t4\t3\n"
        "1772323512\t3\t9\tUS\timp\t7\t9\t4\t3\n"
    ).summary
    assert (summary.impressions, summary.mean_cpm, summary.attributes) == (2, 2.5, {"geo_country": {"na": 1}})


def test_each_imp_of_a_request_is_an_impression(read):
    auction = {"type": "/openrtb2/auction", "StartTime": "2026-03-01T23:30:00.123456789-05:00", "Request": REQUEST}
    lines = [auction, {"type": "/cookie_sync"}, auction | {"Request": {"id": "x"}}, auction | {"StartTime": "soon"}]
    counted = read("\n".join(map(json.dumps, lines)), max_rejected_share=1)
    shared = {
        "site": "news.example",
        "country": "nam",
        "device_type": "phone",
        "segments:auto": "true",
        "segments:5": "true",
    }
    own = [
        {"placement": "/1/top", "media:banner": "true", "sizes:300x250": "true"},
        {"placement": "7", "media:video": "true"},
    ]
    assert cell_counts(counted.cells) == {("2026-03-02", *sorted((shared | it).items())): 1 for it in own}
    assert [row.line for row in counted.summary.rejected] == [3, 4, 4]
    live = {
        Statement.of(Vocabulary(LogOptions()).profile(impression_attributes(REQUEST, imp))) for imp in REQUEST["imp"]
    }
    assert live == set(counted.cells.profiles)


FIELDS = "site app device geo user data segment id banner format w h ext gpid cat page devicetype"
KEYS = st.sampled_from(FIELDS.split())
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
ANYTHING = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=4))


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dictionaries(KEYS, ANYTHING, max_size=4))
def test_no_shape_of_request_is_an_error(request):
    facts = Vocabulary(LogOptions()).profile(impression_attributes(request, request))
    assert all(name and isinstance(value, str) and value for name, value in facts.items())


def real(name, **options):
    return count_log(shared_file(f"data/{name}"), LogOptions(**options)).summary


def test_the_real_report_reads_with_no_options():
    summary = real("publisher_report_2019-06-01_to_21.csv.gz")
    assert (summary.rows, summary.impressions, summary.rejected_rows) == (396_529, 13_458_334, 0)
    assert summary.revenue == pytest.approx(27_298.9522, abs=5e-5)
    assert set(summary.attributes) == {"site_id", "ad_type_id", "geo_id", "device_category_id", "os_id", "ad_unit_id"}
    assert (summary.attributes["site_id"]["349"], summary.attributes["device_category_id"]["4"]) == (2_618_382, 26)


def test_the_real_impressions_read_with_no_options():
    summary = real("ipinyou_impressions.tsv")
    assert (summary.impressions, summary.attributes["usertag:10063"]) == (8_355, {"true": 4_079})
    assert (round(summary.mean_cpm, 4), (summary.last_day - summary.first_day).days) == (93.2715, 3)


def test_the_real_page_loads_read_with_no_options():
    summary = real("daily_pageloads.csv")
    assert (summary.impressions, summary.cells, summary.attributes) == (8_921_516, 2_167, {})


def test_real_histograms_ask_which_column_is_the_count():
    with pytest.raises(InvalidInput, match="`count_column`"):
        real("ipinyou_price_histograms.csv")
    assert real("ipinyou_price_histograms.csv", count_column="campaign_2259").attributes == {}


def test_vendors_example_requests_are_read():
    for path in shared_file("data/openrtb").iterdir():
        summary = real(f"openrtb/{path.name}")
        assert (summary.impressions, summary.format) == (1, "openrtb")
        assert any(name.startswith("sizes:") for name in summary.attributes)
