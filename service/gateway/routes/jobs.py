"""Polling, listing, cancelling and deleting jobs."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from schemas.catalogue import find_analysis
from schemas.jobs import Job, JobPage, JobState
from service.gateway.backend import backend_of, owner_of
from service.gateway.routes.parameters import Cursor, PageLimit, Prefer, refuse_unknown_query
from service.gateway.waiting import job_events, job_response, seconds_to_wait, wait_for_end
from store import logs

router = APIRouter(tags=["jobs"])


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/jobs/{job_id}", response_model=Job)
async def get_job(request: Request, job_id: str, prefer: Prefer = None) -> Response:
    """The job, in whatever state. `Retry-After` is set until it ends."""
    seconds = seconds_to_wait(prefer)
    job = await wait_for_end(backend_of(request), owner_of(request), job_id, seconds)
    logs.job_id.set(job_id)
    return job_response(job)


@router.get("/v1/jobs")
async def list_jobs(
    request: Request,
    state: JobState | None = None,
    kind: str | None = None,
    limit: PageLimit = 50,
    cursor: Cursor = None,
) -> JobPage:
    """Jobs, newest first, without their results. Follow `next_cursor` until it is null."""
    refuse_unknown_query(request, ["state", "kind", "limit", "cursor"])
    kind = kind and find_analysis(kind, "/kind").kind
    jobs = backend_of(request).jobs
    return await jobs.page(owner_of(request), limit=limit, cursor=cursor, state=state, kind=kind)


@router.post("/v1/jobs/{job_id}/cancel", response_model=Job)
async def cancel_job(request: Request, job_id: str) -> Response:
    """Stop a job and keep its record. A job that has ended is returned unchanged."""
    job = await backend_of(request).jobs.cancel(owner_of(request), job_id)
    logs.job_id.set(job_id)
    return job_response(job)


@router.delete("/v1/jobs/{job_id}", status_code=204)
async def delete_job(request: Request, job_id: str) -> None:
    """Remove a job that has ended."""
    await backend_of(request).jobs.delete(owner_of(request), job_id)
    logs.job_id.set(job_id)


@router.get("/v1/jobs/{job_id}/events", response_class=EventStream)
async def watch_job(request: Request, job_id: str) -> Response:
    """Server-sent events: `progress` while the job lasts, then `job` with its final form."""
    backend, owner = backend_of(request), owner_of(request)
    await backend.jobs.get(owner, job_id)
    logs.job_id.set(job_id)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return EventStream(job_events(backend, owner, job_id), headers=headers)


@router.get("/v1/jobs/{job_id}/request", response_model=dict)
async def get_job_request(request: Request, job_id: str) -> Response:
    """The request as run, with its defaults filled in. Posting it again reproduces the result."""
    stored = await backend_of(request).jobs.request(owner_of(request), job_id)
    logs.job_id.set(job_id)
    return Response(stored, media_type="application/json")
