"""A small Python client of the HTTP API."""

import json
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from urllib.parse import quote

import httpx

from schemas.jobs import UNFINISHED

Json = dict[str, Any]
WAIT_SECONDS = 30


class ServiceError(Exception):
    """The service refused a call. `problem` is its problem+json body."""

    def __init__(self, status: int, problem: Json) -> None:
        super().__init__(f"{status}: {problem.get('detail')}")
        self.status = status
        self.problem = problem


class JobFailed(Exception):
    def __init__(self, job: Json) -> None:
        error = job["error"] or {"code": job["state"], "message": "the job was cancelled"}
        where = f" ({error['pointer']})" if error.get("pointer") else ""
        super().__init__(f"{error['code']}{where}: {error['message']}")
        self.job = job


class Client:
    def __init__(self, url: str, *, api_key: str | None = None) -> None:
        is_local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
        self.http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {api_key}"} if api_key else None,
            timeout=httpx.Timeout(4 * WAIT_SECONDS, connect=10),
            # A proxy from the environment cannot reach this machine's loopback.
            trust_env=not is_local,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.http.close()

    def upload(self, file: bytes | Path, **options: str) -> Json:
        if isinstance(file, Path):
            options.setdefault("name", file.name[-200:])
            file = file.read_bytes()
        # As a stream: httpx copies what is left of one large `bytes` after every write.
        return self._call("POST", "/v1/datasets", content=BytesIO(file), params=options)

    def submit(
        self,
        kind: str,
        request: Json,
        *,
        wait: int = 0,
        time_limit: float | None = None,
        idempotency_key: str | None = None,
    ) -> Json:
        repeat_guard = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._call(
            "POST",
            f"/v1/{kind}",
            content=json.dumps(request),
            headers={"Content-Type": "application/json", "Prefer": f"wait={wait}", **repeat_guard},
            params=None if time_limit is None else {"time_limit": time_limit},
        )

    def job(self, job_id: str, *, wait: int = 0) -> Json:
        return self._call("GET", _job_path(job_id), headers={"Prefer": f"wait={wait}"})

    def jobs(self, **filters: str | int) -> Json:
        return self._call("GET", "/v1/jobs", params=filters)

    def cancel(self, job_id: str) -> Json:
        return self._call("POST", f"{_job_path(job_id)}/cancel")

    def delete(self, job_id: str) -> None:
        _checked(self.http.delete(_job_path(job_id)))

    def download(self, job_id: str, name: str) -> bytes:
        """A job's `request`, `report.html`, `chart.svg` or `table.csv`."""
        return _checked(self.http.get(f"{_job_path(job_id)}/{name}")).content

    def metrics(self) -> str:
        return _checked(self.http.get("/metrics")).text

    def events(self, job_id: str) -> Iterator[tuple[str, Json]]:
        with self.http.stream("GET", f"{_job_path(job_id)}/events") as response:
            if response.is_error:
                response.read()
                _checked(response)
            name, pending = "", b""
            # Not iter_lines: it also breaks at Unicode separators inside a user's text.
            for chunk in response.iter_bytes():
                *lines, pending = (pending + chunk).split(b"\n")
                for line in lines:
                    if line.startswith(b"event: "):
                        name = line.removeprefix(b"event: ").decode()
                    elif line.startswith(b"data: "):
                        yield name, json.loads(line.removeprefix(b"data: "))

    def wait(self, job: Json, on_progress: Callable[[Json], None] | None = None) -> Json:
        """The job once it has ended, in whatever state."""
        if on_progress and job["state"] in UNFINISHED:
            for name, data in self.events(job["id"]):
                if name == "job":
                    return data
                on_progress(data)
        while job["state"] in UNFINISHED:
            job = self.job(job["id"], wait=WAIT_SECONDS)
        return job

    def run(self, kind: str, request: Json) -> Json:
        """Submit, and return the job once it has ended, in whatever state."""
        return self.wait(self.submit(kind, request, wait=WAIT_SECONDS))

    def solve(self, kind: str, request: Json) -> Json:
        """Submit, and return the result. Raises JobFailed if there is none."""
        job = self.run(kind, request)
        if job["state"] != "succeeded":
            raise JobFailed(job)
        return job["result"]

    def _call(self, method: str, path: str, **options: Any) -> Json:
        return _checked(self.http.request(method, path, **options)).json()


def _job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    is_problem = "json" in response.headers.get("content-type", "")
    problem = response.json() if is_problem else {"detail": response.reason_phrase}
    raise ServiceError(response.status_code, problem)
