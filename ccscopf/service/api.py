"""The HTTP routes."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException, Query, Request, Response
from fastapi import Path as InPath
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel, ConfigDict, Field

from acgrid.errors import InputError
from ccscopf.reporting.page import render
from ccscopf.reporting.situation import situation
from ccscopf.rolling.journal import Journal
from ccscopf.service import comparing
from ccscopf.service.comparing import Against
from ccscopf.service.console import console_page, job_view, overview
from ccscopf.service.core import Service
from ccscopf.service.course import course
from ccscopf.service.guard import MAX_JSON_BYTES, Guard
from ccscopf.service.lookups import KnownJob, KnownRun, ResultFolder, Served, job_named, run_with
from ccscopf.service.refusals import answer_faults
from ccscopf.service.store import QueueFullError, Run
from ccscopf.service.upload_routes import UploadTurns, upload_routes
from ccscopf.version import __version__

T = TypeVar("T")
State = Literal["queued", "running", "done", "failed", "cancelled"]


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid")
    job: Annotated[str, Field(max_length=MAX_JSON_BYTES)]  # with any bound, it must be whole characters


class RunView(BaseModel):
    id: str
    job: str
    state: State
    status: str | None
    error: str | None
    attempts: int
    scheduled_for: datetime | None
    submitted: datetime
    started: datetime | None
    finished: datetime | None
    figures: dict[str, Any]


StepNumber = Annotated[int, InPath(ge=0, lt=10**9)]
probes = APIRouter()
v1 = APIRouter(prefix="/v1", dependencies=[Depends(HTTPBearer(auto_error=False))])  # the guard checks it


@probes.get("/", response_class=HTMLResponse)
def console(request: Request) -> Response:
    page, headers = console_page(request.app.state.needs_token)
    return HTMLResponse(page, headers=headers)


@probes.get("/healthz")
async def health(service: Served) -> Response:
    alive = service.alive()
    return JSONResponse({"alive": alive}, 200 if alive else 503)


@probes.get("/readyz")
async def readiness(service: Served) -> Response:
    trouble = service.trouble()
    return JSONResponse({"ready": trouble is None, "reason": trouble}, 503 if trouble else 200)


@probes.get("/metrics")
def metrics(service: Served) -> Response:
    service.update_metrics()
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@v1.post("/runs", status_code=202, response_model=RunView)
def submit(
    service: Served,
    body: Submission,
    idempotency_key: Annotated[str | None, Header(min_length=1, max_length=200)] = None,
) -> Run:
    """Answers once the run is on disk. Repeating a key gives the same run."""
    try:
        run = service.submit(job_named(service, body.job).name, idempotency_key)
    except QueueFullError:
        raise HTTPException(429, "this job's queue is full", {"Retry-After": "10"}) from None
    if run["job"] != body.job:
        raise HTTPException(409, "this idempotency key was used for another job")
    return run


@v1.get("/runs", response_model=list[RunView])
def list_runs(
    service: Served,
    request: Request,
    response: Response,
    job: str | None = None,
    state: State | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
) -> list[Run]:
    """Newest first. The Link header leads to the next page."""
    runs = service.store.page(job, state, before, limit + 1)
    if len(runs) > limit:
        query = request.url.include_query_params(before=runs[limit - 1]["number"]).query
        response.headers["Link"] = f'</v1/runs?{query}>; rel="next"'
    return runs[:limit]


@v1.get("/runs/{run_id}", response_model=RunView)
def show_run(run: KnownRun) -> Run:
    return run


@v1.post("/runs/{run_id}/cancel", response_model=RunView)
def cancel(service: Served, run: KnownRun) -> Run:
    service.cancel(run)
    if (run := run_with(service, run["id"]))["state"] != "cancelled":
        raise HTTPException(409, f"the run is {run['state']} already")
    return run


@v1.get("/runs/{run_id}/result")
def result(folder: ResultFolder) -> Response:
    """Of a solve or a screen, its result.json. Of a roll, the dispatch of its steps."""
    return _file(folder / "result.json" if (folder / "result.json").exists() else folder / "dispatch.json")


@v1.get("/runs/{run_id}/steps/{step}")
def step_result(folder: ResultFolder, step: StepNumber) -> Response:
    """The result.json of one step of a roll."""
    return _file(Journal(folder).step_folder(step) / "result.json")


@v1.get("/runs/{run_id}/dispatch")
def run_dispatch(folder: ResultFolder) -> Response:
    """The dispatch of that run, whether or not it is still served."""
    return _file(folder / "dispatch.json")


@v1.get("/runs/{run_id}/report", response_class=HTMLResponse)
async def report(request: Request, folder: ResultFolder, fresh: bool = False) -> Response:
    """The page of `ccscopf report`. One that was stored with the run is given, unless `fresh` is set."""
    if not fresh and (folder / "report.html").is_file():
        return FileResponse(folder / "report.html")
    return await _report(request, folder)


@v1.get("/runs/{run_id}/steps/{step}/report", response_class=HTMLResponse)
async def step_report(request: Request, folder: ResultFolder, step: StepNumber) -> Response:
    """That of one step of a roll."""
    return await _report(request, Journal(folder).step_folder(step))


@v1.get("/runs/{run_id}/situation")
async def show_situation(
    request: Request,
    run: KnownRun,
    folder: ResultFolder,
    step: Annotated[int | None, Query(ge=0, lt=10**9)] = None,
) -> dict[str, Any]:
    """What fails, the map and the advice. Of a roll, they are of that step, or else of the worst."""
    wanted = run["figures"].get("worst_step") if step is None else step
    return await _made_on_request(request, situation, folder, wanted)


@v1.get("/runs/{run_id}/comparison")
async def show_comparison(
    request: Request, service: Served, run: KnownRun, folder: ResultFolder, against: Against = "previous"
) -> dict[str, Any]:
    """What changed from the job's dispatch before it, or from the plan that it follows."""
    other = await run_in_threadpool(_run_against, service, run, against)
    words = await _made_on_request(request, comparing.in_words, service.store.run_folder(other), folder)
    return {"run": other["id"]} | words


@v1.get("/runs/{run_id}/comparison/report", response_class=HTMLResponse)
async def comparison_report(
    request: Request, service: Served, run: KnownRun, folder: ResultFolder, against: Against = "previous"
) -> Response:
    """The page of `ccscopf compare` for those two."""
    earlier = service.store.run_folder(await run_in_threadpool(_run_against, service, run, against))
    return HTMLResponse(await _made_on_request(request, comparing.as_page, earlier, folder))


def _run_against(service: Service, run: Run, against: Against) -> Run:
    if (other := comparing.run_against(service, run, against)) is None:
        raise HTTPException(404, f"the run has no {'earlier dispatch' if against == 'previous' else 'plan'}")
    return other


async def _report(request: Request, folder: Path) -> Response:
    return HTMLResponse(await _made_on_request(request, render, folder))


async def _made_on_request(request: Request, make: Callable[..., T], *arguments: Any) -> T:
    """So no run waits for it or stores it. Requests take turns, and hold no thread while they wait."""
    async with request.app.state.turns[make]:
        try:
            return await run_in_threadpool(make, *arguments)
        except InputError as error:
            raise HTTPException(404, f"the run has no such result: {error.without_folder()}") from None


@v1.get("/overview")
def show_overview(service: Served, response: Response) -> dict[str, Any]:
    """The alarms, and each job with its dispatch's status and age, its queue and its uploads."""
    response.headers["Cache-Control"] = "no-store"
    return overview(service)


@v1.get("/jobs")
def list_jobs(service: Served) -> list[dict[str, Any]]:
    now = service.clock.now()
    return [job_view(job, now) for job in service.config.jobs.values()]


@v1.get("/jobs/{job}/dispatch")
def latest_dispatch(service: Served, job: KnownJob) -> Response:
    """That of the last run that found a feasible dispatch for all its steps, and whether it is stale."""
    fresh = service.freshness(job)
    if fresh.good is None:
        raise HTTPException(404, "this job has no dispatch yet")
    if not (path := service.store.run_folder(fresh.good) / "dispatch.json").is_file():
        raise HTTPException(404, "the run has no such result")
    return JSONResponse(fresh.view() | json.loads(path.read_bytes()), headers={"Cache-Control": "no-store"})


@v1.get("/jobs/{job}/course")
def show_course(service: Served, job: KnownJob) -> list[dict[str, Any]]:
    """The status, cost and reserve of each step of the last day, and of those ahead, by its latest run."""
    return course(service.store, job.name, service.clock.now())


@v1.get("/workers")
def workers(service: Served) -> dict[str, Any]:
    status = service.keeper.status
    return {
        "workers": [{"node": node, "pid": pid} for node, pid in status.workers],
        "calls_by_node": status.finished,
    }


def _file(path: Path) -> Response:
    if not path.is_file():
        raise HTTPException(404, "the run has no such result")
    return FileResponse(path)


def build_app(service: Service, token: str | None) -> FastAPI:
    # FastAPI's pages of documentation load scripts from the internet, so there is only /openapi.json.
    app = FastAPI(title="ccscopf", version=__version__, docs_url=None, redoc_url=None)
    app.state.service, app.state.needs_token = service, token is not None
    app.state.turns, app.state.uploading = defaultdict(asyncio.Lock), UploadTurns()
    app.include_router(probes)
    app.include_router(v1)
    app.include_router(upload_routes, prefix=v1.prefix, dependencies=v1.dependencies)
    app.add_middleware(
        Guard, token=token, max_upload_bytes=int(service.config.settings.max_upload_mb * 2**20)
    )
    answer_faults(app)
    return app
