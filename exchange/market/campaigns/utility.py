"""A campaign's utility: elicited from its observations, or stated by its advertiser."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.engine.demand import elicit as engine
from exchange.engine.demand.ces import weights_for
from exchange.engine.demand.words import describe_rho
from exchange.engine.targeting.statements import Statement, statement_json
from exchange.errors import Conflict, InvalidInput
from exchange.infra.ids import new_id
from exchange.infra.tables import JsonObject, JsonRows
from exchange.market.campaigns.lines import Line, by_audience, cpm_array, read_lines, stored_lines
from exchange.market.campaigns.schemas import StatedUtility, UtilityView
from exchange.market.campaigns.tables import Campaign, Demand, Observation

OBSERVATIONS_USED = 32
_OBSERVATIONS_READ = 2 * OBSERVATIONS_USED

# At rho = 1 quantities say nothing of weights, so a request is read with the nearest rho that can give it back.
_MAX_RHO_OF_A_REQUEST = engine.MAX_ELICITED_RHO


def observe(db: Session, campaign: Campaign, source: str, lines: Sequence[Line]) -> None:
    """Record a choice at known prices, and learn from it. The caller holds the campaign's lock."""
    db.add(
        Observation(id=new_id("obs"), campaign_id=campaign.id, source=source, lines=stored_lines(by_audience(lines)))
    )
    if source != "what_if":
        campaign.stated_items = None
    _relearn(db, campaign)


def state_utility(db: Session, campaign: Campaign, stated: StatedUtility | None) -> None:
    """Take the advertiser's word, for its open demand too. With None, go back to what was observed."""
    items = None
    if stated:
        if not (total := sum(item.weight for item in stated.items)):
            raise InvalidInput("at least one weight must be above 0", field="items")
        items = [{"targeting": statement_json(i.targeting), "weight": i.weight / total} for i in stated.items]
    campaign.stated_rho, campaign.stated_items = stated.rho if stated else None, items
    db.execute(
        update(Demand).where(Demand.campaign_id == campaign.id, Demand.state == "open").values(stated_items=items)
    )
    _relearn(db, campaign)


def utility_of(campaign: Campaign) -> JsonObject:
    if campaign.utility is None:
        raise Conflict("The campaign has no utility yet. Submit demand, or state one.", code="no_utility")
    return campaign.utility


def utility_view(campaign: Campaign) -> UtilityView:
    utility = utility_of(campaign)
    return UtilityView(**utility, stated=campaign.stated_rho is not None, summary=describe_rho(utility["rho"]))


def fitted_to(rho: float, lines: Sequence[Line]) -> tuple[float, list[float]]:
    """The rho and weights under which these very lines are the best use of their cost."""
    rho = min(rho, _MAX_RHO_OF_A_REQUEST)
    impressions = np.array([line.impressions for line in lines], float)
    return rho, weights_for(rho, cpm_array([line.cpm_micros for line in lines]), impressions).tolist()


def last_request(db: Session, campaign: Campaign) -> Observation | None:
    real = select(Observation).where(Observation.campaign_id == campaign.id, Observation.source != "what_if")
    return db.scalar(real.order_by(Observation.id.desc()).limit(1))


def _relearn(db: Session, campaign: Campaign) -> None:
    if campaign.stated_items is not None:
        campaign.utility = {"rho": campaign.stated_rho, "identified": True, "items": campaign.stated_items, "notes": []}
        return
    if (request := last_request(db, campaign)) is None:
        campaign.utility = None
        return
    lines = read_lines(request.lines)
    notes: Sequence[str] = ()
    if campaign.stated_rho is None:
        choices = _choices(db, campaign, request)
        confirmed = any(choice.source == "what_if" for choice in choices)
        elicited = engine.elicit(_aligned([read_lines(choice.lines) for choice in choices]), confirmed=confirmed)
        rho, identified, notes = elicited.rho, elicited.identified, elicited.notes
    else:
        rho, identified = campaign.stated_rho, True
    rho, weights = fitted_to(rho, lines)
    items: JsonRows = [
        {"targeting": statement_json(line.targeting), "weight": weight}
        for line, weight in zip(lines, weights, strict=True)
    ]
    campaign.utility = {"rho": rho, "identified": identified, "items": items, "notes": list(notes)}


def _choices(db: Session, campaign: Campaign, request: Observation) -> list[Observation]:
    """The observations that teach something, the latest request last. One that repeats the one before it does not."""
    own = select(Observation).where(Observation.campaign_id == campaign.id)
    newest = db.scalars(own.order_by(Observation.id.desc()).limit(_OBSERVATIONS_READ)).all()
    choices, latest = [], None
    for observation in reversed(newest):
        if observation.source == "what_if":
            choices.append(observation)
        elif latest is None or _quantities(observation) != _quantities(latest):
            choices.append(latest := observation)
    return [*(choice for choice in choices if choice is not latest), latest or request][-OBSERVATIONS_USED:]


def _quantities(observation: Observation) -> dict[Statement, int]:
    return {line.targeting: line.impressions for line in read_lines(observation.lines) if line.cpm_micros}


def _aligned(history: Sequence[Sequence[Line]]) -> list[engine.Observation]:
    """Observations over one list of items, the last request's first, with NaN where a line was absent."""
    priced = [[line for line in lines if line.cpm_micros is not None] for lines in history]
    column: dict[Statement, int] = {}
    for lines in reversed(priced):
        for line in lines:
            column.setdefault(line.targeting, len(column))
    observations = []
    for lines in priced:
        cpm, impressions = np.full((2, len(column)), np.nan)
        columns = [column[line.targeting] for line in lines]
        cpm[columns] = cpm_array([line.cpm_micros for line in lines])
        impressions[columns] = [line.impressions for line in lines]
        observations.append(engine.Observation(cpm, impressions))
    return observations
