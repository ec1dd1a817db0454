"""The health check, for supervisors and load balancers."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from retrigger.services.jobs import broker
from retrigger.store.database import is_reachable

public_router = APIRouter(tags=["operations"])


class Health(BaseModel):
    """Whether the database and the broker answer."""

    status: str
    database: bool
    broker: bool


@public_router.get("/healthz", responses={503: {"model": Health}})
def health(response: Response) -> Health:
    """200 when PostgreSQL and Redis both answer, else 503."""
    database, redis = is_reachable(), broker.is_reachable()
    if database and redis:
        return Health(status="ok", database=True, broker=True)
    response.status_code = 503
    return Health(status="unavailable", database=database, broker=redis)
