"""ρ in a media buyer's words."""

from exchange.engine.noise import at_least

_KINDS = (
    (0.8, "You chase the best value"),
    (0.25, "You move budget towards lines that get cheaper"),
    (-0.25, "You keep each line's share of the budget about steady"),
    (-3.0, "You protect your mix, and pay more to keep it"),
)


def describe_rho(rho: float) -> str:
    if rho == 1:
        return "You treat your lines as interchangeable: the whole budget goes to whichever is the best value."
    kinds = (words for least, words in _KINDS if at_least(rho, least))
    kind = next(kinds, "You want a nearly fixed mix, whatever the prices")
    fall = 1 - 1.1 ** (-1 / (1 - rho))
    effect = "almost none of it" if fall > 0.95 else f"about {fall:.0%} less of it relative to the others"
    return f"{kind}: if one line gets 10% dearer, you buy {effect}."
