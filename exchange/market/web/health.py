"""What a supervisor or load balancer asks."""

from fastapi import APIRouter

router = APIRouter(tags=["Operations"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """200 once the process can serve."""
    return {"status": "ok"}
