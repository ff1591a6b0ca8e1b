"""The answers to requests that cannot be read or stored."""

import json
import logging
import sqlite3

from fastapi import FastAPI, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ccscopf.service.logs import log


def answer_faults(app: FastAPI) -> None:
    for fault in (OSError, sqlite3.OperationalError):
        app.add_exception_handler(fault, _cannot_store)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.add_exception_handler(ClientDisconnect, _hung_up)
    app.add_exception_handler(HTTPException, _refused)


async def _cannot_store(_: Request, error: Exception) -> Response:
    return JSONResponse({"detail": f"the state cannot be written: {getattr(error, 'strerror', error)}"}, 507)


async def _invalid(_: Request, error: Exception) -> Response:
    """It quotes the input, which may hold what JSON cannot: NaN, raw bytes, or half a character."""
    assert isinstance(error, RequestValidationError)
    details = json.loads(json.dumps(list(error.errors()), default=repr), parse_constant=str)
    return Response(json.dumps({"detail": details}), 422, media_type="application/json")


async def _hung_up(request: Request, _: Exception) -> Response:
    log("client hung up", logging.WARNING, method=request.method, path=request.url.path)
    return Response(status_code=400)


async def _refused(request: Request, error: Exception) -> Response:
    """FastAPI turns whatever goes wrong as it reads a body into a 400."""
    assert isinstance(error, HTTPException)
    if isinstance(error.__cause__, ClientDisconnect):
        return await _hung_up(request, error)
    if error.status_code == 400 and isinstance(error.__cause__, ValueError | RecursionError):
        return JSONResponse({"detail": "the body is not JSON in UTF-8"}, 422)
    return await http_exception_handler(request, error)
