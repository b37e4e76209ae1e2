"""Seeded small market files, each with a random handful of the traits that break solvers."""

import numpy as np

from exchange.engine.clearing.files import parse_market, result_json
from exchange.engine.clearing.solve import clear_market

TRAITS = (
    "complements",
    "cobb_douglas",
    "linear",
    "nearly_linear",
    "caps",
    "zero_floors",
    "zeros",
    "off_card",
    "value_lists",
    "duplicates",
    "ties",
    "wide",
    "glut",
    "shortage",
)


def lot(impressions, floor_cpm=0, publisher="p", **attributes):
    return {"publisher": publisher, "attributes": attributes, "impressions": impressions, "floor_cpm": floor_cpm}


def buyer(name, budget, *targetings, rho=0.5, weights=None, **fields):
    items = [{"targeting": t, "weight": w} for t, w in zip(targetings, weights or [1] * len(targetings), strict=True)]
    return {"id": name, "budget": budget, "rho": rho, "items": items, **fields}


def cleared(document, **options):
    """The result file for a market file."""
    market = parse_market(document)
    return result_json(market, clear_market(market, **options))


def clear(goods, lots, buyers, **options):
    return cleared({"goods": goods, "lots": lots, "buyers": buyers}, **options)


def amounts(rows, key, names):
    """The impressions in `sold` or `bought` rows, for each of the names that `key` may have."""
    return [sum(row["impressions"] for row in rows if row[key] == name) for name in names]


def awkward_market(seed, traits=None, scale=1):
    rng = np.random.default_rng(seed)
    if traits is None:
        share = rng.choice([0.15, 0.35, 0.6])
        traits = {trait for trait in TRAITS if rng.random() < share}
    attributes, values = int(rng.integers(1, 4 + min(scale, 5))), int(rng.integers(2, 4))

    def pick(options):
        return options[rng.integers(len(options))]

    def sometimes(trait, chance):
        return trait in traits and rng.random() < chance

    def statement(chance, list_chance):
        return {
            f"a{attribute}": sorted(f"v{v}" for v in rng.choice(values, 2, replace=False))
            if sometimes("value_lists", list_chance)
            else f"v{rng.integers(values)}"
            for attribute in range(attributes)
            if rng.random() < chance
        }

    def amount(typical):
        if sometimes("zeros", 0.1):
            return 0
        if "wide" in traits:
            return float(typical * 10.0 ** (rng.integers(-4, 6) if "ties" in traits else rng.uniform(-4, 5)))
        return float(typical * (pick([1, 1, 2]) if "ties" in traits else rng.lognormal(0, 1)))

    def price(most):
        return float(pick([1, 2, 2]) if "ties" in traits else round(rng.uniform(0.1, most), 2))

    def rho():
        kinds = [0.5 if "ties" in traits else rng.uniform(0.05, 0.9)]
        kinds += [pick([-10, -1, -1e-9, rng.uniform(-10, 0)])] * ("complements" in traits)
        kinds += [0] * ("cobb_douglas" in traits) + [1, 1] * ("linear" in traits)
        kinds += [pick([0.95, 0.99, 0.999, 0.9999, 0.999999])] * ("nearly_linear" in traits)
        return float(pick(kinds))

    def item():
        targeting = statement(0.3, 0.4) if not goods or sometimes("off_card", 0.4) else pick(goods)
        weight = pick([1, 1, 2]) if "ties" in traits else 10 ** rng.uniform(-4 if "wide" in traits else -1, 0)
        return {"targeting": targeting, "weight": 0 if sometimes("zeros", 0.1) else float(weight)}

    def count(most):
        return int(rng.integers(0 if "zeros" in traits else 1, most + 1))

    goods = [statement(min(0.45, 2 / attributes), 0.3) for _ in range(count(12 * scale))]
    if "duplicates" not in traits:
        goods = list({str(good): good for good in goods}.values())
    lots = [
        {
            "publisher": f"p{rng.integers(4)}",
            "attributes": statement(0.75, 0.1),
            "impressions": amount(1e5),
            "floor_cpm": 0 if sometimes("zero_floors", 0.7) else price(4),
        }
        for _ in range(count(25 * scale))
    ]
    money = 500 * (pick([1e-2, 1e-5]) if "glut" in traits else pick([1e2, 1e5]) if "shortage" in traits else 1)
    buyers = [
        {"id": f"b{index}", "budget": amount(money), "rho": rho(), "items": [item() for _ in range(count(5))]}
        | ({"max_cpm": price(8)} if sometimes("caps", 0.7) else {})
        for index in range(count(15 * scale))
    ]
    return {"goods": goods, "lots": lots, "buyers": buyers}


def with_orders(document, seed, share=None):
    """Some buyers of a market become buyers of a quantity. Many ask for exactly what some lots hold."""
    rng = np.random.default_rng(seed)
    share = share or rng.choice([0.3, 0.7, 1])
    for each in document["buyers"]:
        if each["items"] and document["lots"] and rng.random() < share:
            each["items"] = each["items"][:1]
            wanted = each["items"][0]["targeting"]
            sizes = [lot["impressions"] for lot in document["lots"] if wanted.items() <= lot["attributes"].items()]
            some = document["lots"][rng.integers(len(document["lots"]))]["impressions"]
            options = [sum(sizes), sum(sizes) / 2, max(sizes, default=0), some, some * rng.lognormal(0, 1)]
            each["max_impressions"] = float(rng.choice(options)) or 1e5
            if rng.random() < 0.8:
                each["max_cpm"] = float(rng.choice([2, 3, 6, round(rng.uniform(0.5, 9), 2)]))
            if rng.random() < 0.7:
                each["budget"] = each["max_impressions"] * (each.get("max_cpm") or 9) / 1000
    return document
