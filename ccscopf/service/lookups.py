"""What routes take from a request: the service, and the job or the run that its path names."""

from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from ccscopf.service.config import Job
from ccscopf.service.core import Service
from ccscopf.service.store import Run


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]


def job_named(service: Served, job: str) -> Job:
    if job not in service.config.jobs:
        raise HTTPException(404, f"there is no such job; the jobs are {', '.join(service.config.jobs)}")
    return service.config.jobs[job]


def run_with(service: Served, run_id: str) -> Run:
    if (run := service.store.get(run_id)) is None:
        raise HTTPException(404, "there is no such run")
    return run


KnownJob = Annotated[Job, Depends(job_named)]
KnownRun = Annotated[Run, Depends(run_with)]


def _result_folder(service: Served, run: KnownRun) -> Path:
    if run["state"] != "done":
        cause = f": {run['error']}" if run["error"] else ""
        raise HTTPException(409, f"the run is {run['state']}, and has no result{cause}")
    return service.store.run_folder(run)


ResultFolder = Annotated[Path, Depends(_result_folder)]
