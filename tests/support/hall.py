"""Availability by Hall's theorem, in plain Python. It shares nothing with the exchange's flow algorithm."""

from itertools import combinations


def available(target, lots, sold):
    """The most impressions of `target` that fit beside `sold`, which must itself fit.

    Lots are `(attributes, impressions, ...)`, sales are `(targeting, impressions)`, and values are single strings.
    """

    def matching(targeting):
        return {place for place, (attributes, *_) in enumerate(lots) if targeting.items() <= attributes.items()}

    slack = {
        chosen: sum(lots[place][1] for place in chosen) - sum(n for t, n in sold if matching(t) <= set(chosen))
        for size in range(len(lots) + 1)
        for chosen in combinations(range(len(lots)), size)
    }
    assert min(slack.values()) >= 0, f"oversold by {-min(slack.values())} impressions"
    return min(spare for chosen, spare in slack.items() if matching(target) <= set(chosen))
