"""The manual's site. It is built when first asked for, and kept in the data folder."""

import asyncio

from fastapi.concurrency import run_in_threadpool
from fastapi.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

from retrigger.settings import get_settings
from retrigger_frontend.manual.building import current_site


class ManualSite:
    """Serves its files. Nothing is done at start-up, since the build takes a few seconds."""

    def __init__(self) -> None:
        self._files: StaticFiles | None = None
        self._building = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._building:
            if self._files is None:
                site = await run_in_threadpool(current_site, get_settings().data_dir / "manual")
                self._files = StaticFiles(directory=site, html=True)
        await self._files(scope, receive, send)
