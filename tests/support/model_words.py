"""What the model takes a statement to mean, from a small table of spellings of its own."""

from dataclasses import dataclass, field

SPELLINGS = {
    "country": [
        ["US", "USA", "United States", "United States of America", "840"],
        ["CA", "CAN", "Canada"],
        ["NA", "NAM", "Namibia"],
        ["GB", "GBR", "UK", "United Kingdom"],
    ],
    "state": [["MI", "Michigan", "US-MI"], ["OH", "Ohio", "US-OH"], ["ON", "Ontario", "CA-ON"]],
    "device": [["phone", "Mobile", "smartphone"], ["desktop", "PC", "computer"], ["tv", "CTV", "Connected TV"]],
}
SET = "interests"
_SYNONYMS = {(name, word.lower()): words for name, rows in SPELLINGS.items() for words in rows for word in words}


def parts(value):
    """Whether a term excludes its words, and the words."""
    words = value["not"] if isinstance(value, dict) else value
    return isinstance(value, dict), [words] if isinstance(words, str) else words


def term(excludes, words):
    value = words[0] if len(words) == 1 else words
    return {"not": value} if excludes else value


def respelled(statement, random):
    """The same statement, as somebody else might write it."""
    return {
        name: term(excludes, [random.choice(_SYNONYMS.get((name, word.lower()), [word])) for word in words])
        for name, value in statement.items()
        for excludes, words in [parts(value)]
    }


def as_answered(statement):
    """In the caller's own words, folded and sorted, with a set's members in the attribute's name."""
    answered = {}
    for name, value in statement.items():
        excludes, words = parts(value)
        words = sorted({word.lower() for word in words})
        if name == SET:
            name, words = f"{SET}:{'|'.join(words)}", ["true"]
        answered[name] = term(excludes, words)
    return answered


@dataclass(frozen=True)
class Reading:
    """The admin's aliases and one publisher's labels."""

    names: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    """The country of each `geo_id`."""

    def meaning(self, statement):
        """Its terms, each as `(attribute, excludes, things)`."""
        terms = set()
        for written, value in as_answered(statement).items():
            name, (excludes, words) = self.names.get(written, written), parts(value)
            if name.startswith(f"{SET}:"):
                name, words = SET, name.removeprefix(f"{SET}:").split("|")
            words = [self.values.get(name, {}).get(word, word) for word in words]
            terms.add((name, excludes, frozenset(_SYNONYMS.get((name, word), [word])[0] for word in words)))
        return frozenset(terms)

    def satisfies(self, lot, target, logged=False):
        """Whether every impression that the lot may hold is one that the target asks for.

        Only a `logged` profile is known to lack the members that it does not name.
        """
        if lot.get("geo_id") in self.labels:
            lot = {"country": self.labels[lot["geo_id"]]} | lot
        held = self.meaning(lot)
        has = {member: not excludes for name, excludes, things in held if name == SET for member in things}
        stated = {name: (excludes, things) for name, excludes, things in held}

        def holds(name, excludes, wanted):
            if name == SET:
                found = [has.get(member, False if logged else None) for member in wanted]
                return set(found) == {False} if excludes else True in found
            if name not in stated:
                return False
            all_but, things = stated[name]
            if all_but:
                return excludes and wanted <= things
            return not things & wanted if excludes else things <= wanted

        return all(holds(*each) for each in self.meaning(target))
