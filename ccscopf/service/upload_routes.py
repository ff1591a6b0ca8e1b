"""The routes of uploads. One that waits holds no thread and no memory, so it delays nothing else."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from acgrid.printable import printable
from ccscopf.service.intake import RefusedError
from ccscopf.service.lookups import KnownJob, Served
from ccscopf.service.uploads import Kind
from ccscopf.service.vetting import Upload

MOST_WAITING = 6  # uploads of one job, with the one in hand; a script may send all four kinds at once
MOST_IN_HAND = 4  # of all jobs; each has a process, and may take its whole limit of memory
SILENCE_SECONDS = 60.0  # within a body

upload_routes = APIRouter()
_BODY = {"requestBody": {"content": {"text/csv": {}, "application/octet-stream": {}}, "required": True}}


class UploadTurns:
    """Only the event loop uses it."""

    def __init__(self) -> None:
        self._waiting, self._of_job = Counter[str](), defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._of_all = asyncio.Semaphore(MOST_IN_HAND)

    @contextmanager
    def place_in_line(self, job: str) -> Iterator[None]:
        if self._waiting[job] >= MOST_WAITING:
            raise HTTPException(429, f"{MOST_WAITING} uploads to this job are waiting", {"Retry-After": "5"})
        self._waiting[job] += 1
        try:
            yield
        finally:
            self._waiting[job] -= 1

    @asynccontextmanager
    async def turn(self, job: str) -> AsyncIterator[None]:
        async with self._of_job[job], self._of_all:
            yield


def _kind(job: KnownJob, series: Kind) -> Kind:
    if job.keys.command != "roll" and series != "case":
        raise HTTPException(409, "only a roll job has series and a state")
    return series


KnownKind = Annotated[Kind, Depends(_kind)]


@upload_routes.put("/jobs/{job}/{series}", openapi_extra=_BODY)
async def upload(
    service: Served,
    job: KnownJob,
    kind: KnownKind,
    request: Request,
    case_format: Annotated[str | None, Query(alias="format")] = None,
    name: Annotated[str, Query(max_length=255)] = "",
) -> dict[str, Any]:
    """Replaces a series, the case or the state for the runs that start from now on. Messages call the file
    by its `name`.
    """
    turns: UploadTurns = request.app.state.uploading
    plain_name = " ".join(printable(PureWindowsPath(name).name).split())
    with turns.place_in_line(job.name), service.store.scratch() as scratch:
        sent = Upload(kind, await _receive(request, scratch / "body"), plain_name or None, case_format)
        async with turns.turn(job.name):
            try:
                return await run_in_threadpool(service.intake.accept, job, sent)
            except RefusedError as refusal:
                raise HTTPException(422, str(refusal)) from None


async def _receive(request: Request, path: Path) -> Path:
    chunks = aiter(request.stream())
    with path.open("wb") as file:
        try:
            while (chunk := await asyncio.wait_for(anext(chunks, None), SILENCE_SECONDS)) is not None:
                file.write(chunk)
        except TimeoutError:
            raise HTTPException(408, f"the body stopped coming for {SILENCE_SECONDS:g} s") from None
    return path


@upload_routes.get("/jobs/{job}/{series}")
def read_upload(service: Served, job: KnownJob, kind: KnownKind) -> Response:
    """The upload in force, as it was sent."""
    if (found := service.uploads[job.name].read(kind)) is None:
        raise HTTPException(404, f"this job has no uploaded {kind}")
    name, content = found
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "X-Content-Type-Options": "nosniff"}
    headers["Content-Type"] = "application/octet-stream" if kind == "case" else "text/csv"
    return Response(content, headers=headers)


@upload_routes.delete("/jobs/{job}/{series}", status_code=204)
async def withdraw_upload(service: Served, job: KnownJob, kind: KnownKind, request: Request) -> None:
    """The study's own file counts again."""
    turns: UploadTurns = request.app.state.uploading
    with turns.place_in_line(job.name):
        async with turns.turn(job.name):
            if not await run_in_threadpool(service.intake.withdraw, job, kind):
                raise HTTPException(404, f"this job has no uploaded {kind}")
