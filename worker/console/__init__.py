"""The operator's console: server-rendered pages over the same verbs as the API."""

from fastapi import FastAPI
from starlette.applications import Starlette

from tasks.runtime import Runtime


def mount_console(app: FastAPI, runtime: Runtime) -> None:
    """An application of its own, so that it has its own sign-in, error pages and headers."""
    console = Starlette()
    console.state.runtime = runtime
    app.mount("/console", console)
