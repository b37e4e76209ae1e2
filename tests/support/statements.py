"""The satisfaction relation, the slow and obvious way. It shares nothing with the exchange's tables and matchers."""

from exchange.engine.targeting.statements import statement_json


def satisfies(statement, target):
    """Whether every impression that `statement` describes is one that `target` asks for."""
    held = _as_sets(statement)
    return all(name in held and held[name] <= allowed for name, allowed in _as_sets(target).items())


def _as_sets(statement):
    return {
        name: {value} if isinstance(value, str) else set(value) for name, value in statement_json(statement).items()
    }
