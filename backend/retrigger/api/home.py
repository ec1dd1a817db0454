"""The start page, and the API's reference."""

from collections import defaultdict

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from retrigger.api.dependencies import Database
from retrigger.api.rendering import render
from retrigger.services import demo
from retrigger.services.jobs.queue import progress

pages = APIRouter()


@pages.get("/")
def home_page(request: Request, session: Database) -> HTMLResponse:
    return render(request, "home.html", demo=progress(session, demo.GROUP))


@pages.get("/docs")
def reference_page(request: Request) -> HTMLResponse:
    document = request.app.openapi()
    sections = defaultdict(list)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            sections[operation.get("tags", ["other"])[0]].append((method.upper(), path, operation))
    schemas = document["components"]["schemas"]
    return render(request, "reference.html", sections=sections, schemas=schemas)
