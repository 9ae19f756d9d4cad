"""Many jobs in one call."""

import logging

from fastapi import APIRouter, Request, Response

from schemas.jobs import Batch
from service.gateway import intake
from service.gateway.backend import backend_of, owner_of
from service.gateway.bodies import read_json
from service.gateway.routes.parameters import IdempotencyKey, TimeLimit, refuse_unknown_query
from service.gateway.waiting import POLL_AGAIN_SECONDS

logger = logging.getLogger(__name__)

router = APIRouter(tags=["batches"])


@router.post("/v1/batches", status_code=202)
async def submit_batch(
    request: Request,
    response: Response,
    time_limit: TimeLimit = None,
    idempotency_key: IdempotencyKey = None,
) -> Batch:
    """Submit jobs of any kinds. They are accepted all or none."""
    refuse_unknown_query(request, ["time_limit"])
    backend, owner = backend_of(request), owner_of(request)
    drafts = await intake.draft_batch(await read_json(request), time_limit)
    accepted = await intake.accept(backend, owner, drafts, idempotency_key, as_batch=True)
    logger.info("batch accepted", extra={"fields": {"batch_id": accepted.id, "jobs": len(drafts)}})
    response.headers["Location"] = f"/v1/batches/{accepted.id}"
    return accepted.batch or await backend.jobs.batch(owner, accepted.id)


@router.get("/v1/batches/{batch_id}")
async def get_batch(request: Request, response: Response, batch_id: str) -> Batch:
    """Counts by state and the job ids. `Retry-After` is set until every job has ended."""
    batch = await backend_of(request).jobs.batch(owner_of(request), batch_id)
    if batch.counts.queued or batch.counts.running:
        response.headers["Retry-After"] = str(POLL_AGAIN_SECONDS)
    return batch
