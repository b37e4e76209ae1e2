"""Statements in one spelling, for the work that compares words: forecasting, and solving a market."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.standards import UNKNOWN
from exchange.engine.targeting.statements import Fact, Statement, Term, is_plain, listed, members_of
from exchange.engine.targeting.table import StatementTable


def own_spelling(profiles: StatementTable, lexicon: Lexicon) -> Callable[[Term], Term]:
    """From a term as the lexicon reads it, back to words that these profiles use."""
    names: dict[str, str] = {}
    words: dict[Fact, str] = {}
    for term in sorted(term for term in profiles._terms if lexicon.touches(term[0]) and len(term[1]) == 1):
        name, (value,) = lexicon.of_stock(Statement((term,)))._terms[0]
        names.setdefault(name, term[0])
        words.setdefault((name, value), term[1][0])

    @cache
    def respelled(term: Term) -> Term:
        name, values = term
        return (names[name], tuple(sorted(words.get((name, v), v) for v in values))) if name in names else term

    return respelled


def in_one_spelling(profiles: StatementTable, lexicon: Lexicon) -> StatementTable:
    """The same table, unless it has two words for one thing. Some rows may then be alike."""
    if not _has_synonyms(set(profiles._terms), lexicon):
        return profiles
    respell = own_spelling(profiles, lexicon)
    return profiles.rewritten(
        lexicon.touches,
        lambda stock: Statement(tuple(sorted(map(respell, lexicon.of_stock(stock)._terms)))),
    )


def word_for_word(
    lots: Sequence[Statement], targets: Sequence[Statement], lexicon: Lexicon
) -> tuple[list[Statement], Callable[[Statement], Statement]]:
    """Lots, and a spelling of targets, that match by their words alone. They stay as written if that will do."""
    terms = {term for statement in (*lots, *targets) for term in statement._terms}
    has_synonyms = _has_synonyms(terms, lexicon)

    def spell(target: Statement) -> Statement:
        return lexicon.of_target(target) if has_synonyms else target

    if has_synonyms:
        lots = list(map(cache(lexicon.of_stock), lots))
    several = {term for target in targets for term in spell(target)._terms if members_of(term) and not is_plain(term)}
    if not several:
        return list(lots), spell
    table, stated = StatementTable.of(lots), [dict(lot._terms) for lot in lots]
    for name, values in several:
        for lot in table.rows_satisfying(Statement(((name, values),))).tolist():
            stated[lot].setdefault(name, values)
    return [Statement(tuple(sorted(own.items()))) for own in stated], spell


def _has_synonyms(terms: set[Term], lexicon: Lexicon) -> bool:
    names = {name for name, _ in terms}
    if len(set(map(lexicon.name, names))) < len(names):
        return True
    meanings: Counter[Fact] = Counter()
    for name, word in {(name, word) for name, values in terms if lexicon.touches(name) for word in listed(values)}:
        meanings.update(lexicon.meanings(name, word))
    excluding = {lexicon.name(name) for name, values in terms if not values[0]}
    return max(meanings.values(), default=0) > 1 or any((name, UNKNOWN) in meanings for name in excluding)
