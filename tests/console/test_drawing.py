from exchange.console.posted import Posted
from exchange.console.tree import drawn_tree
from exchange.market.inventory.schemas import LotView, TreeNodeView


def test_a_long_run_of_questions_is_drawn_as_siblings_that_add_up():
    nodes, blank = [], {"test": None, "floor_above_cpm": None, "lot": None}
    for site in range(2_000):
        asked = {"parent": len(nodes) - 2 if site else None, "branch": "no" if site else None}
        nodes.append(blank | asked | {"test": {"site": str(site)}})
        nodes.append(blank | {"parent": len(nodes) - 1, "branch": "yes", "lot": site})
    nodes.append(blank | {"parent": len(nodes) - 2, "branch": "no", "lot": 2_000})
    lots = [LotView(attributes={}, impressions=size, expected_impressions=size, floor_cpm=1) for size in range(2_001)]

    tree = drawn_tree([TreeNodeView(**node) for node in nodes], lots, "USD")

    assert [child.label for child in tree.children] == [*(f"site = {site}" for site in range(12)), "everything else"]
    assert sum(child.impressions for child in tree.children) == tree.impressions == sum(range(2_001))
    assert sum(child.lots for child in tree.children) == tree.lots == 2_001


def test_a_form_drops_blank_rows_and_reads_only_true_thousands_separators():
    typed = {
        "lines[0].n:number": " ",
        "lines[7].n:number": "1,250,000",
        "lines[9].n:number": "12,5",
        "lines[9].cpm": "4,500",
    }
    posted = Posted(typed | {"lines[7].targeting:statement": ""})
    assert posted.rows("lines") == [{"n": "1250000", "targeting": {}}, {"n": "12,5", "cpm": "4,500"}]
    assert posted.typed["lines"][0]["n"] == "1,250,000"
