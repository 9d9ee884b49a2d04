"""The live page: the files in static/, and the one route that feeds them. All under /page/ is private to it."""

import threading
import time
from collections.abc import Callable
from functools import partial
from importlib import resources

import msgspec

from aoi_adapters.monitoring.page.overview import Overview, Question
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import RecentPackets
from aoi_adapters.monitoring.web import Queried, Request, Response, Routes

_SHARED_FOR_S = 0.9  # a page asks once a second
_TIMEOUT_S = 3.0  # less than the page waits, so that it gets an error to show
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Page:
    """The page's routes. All open pages share one snapshot a second, and none is taken while no page is open."""

    def __init__(
        self,
        cell_name: str,
        observe: Callable[[], tuple[Snapshot, RecentPackets]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._cell_name, self._observe, self._clock = cell_name, observe, clock
        self._answering = threading.Lock()  # one at a time, so that the control loop gets its share of the GIL
        self._overview: Overview | None = None
        self._observed_at = 0.0

    def routes(self) -> Routes:
        files = {
            f"/page/{file.name}": partial(Response, file.read_bytes(), content_type=f"{kind}; charset=utf-8")
            for file in (resources.files("aoi_adapters.monitoring.page") / "static").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }
        return {"/": files.pop("/page/index.html"), **files, "/page/cell": Queried(self._answer)}

    def _answer(self, request: Request) -> Response:
        try:
            question = msgspec.convert(request.query, Question, strict=False)
        except msgspec.ValidationError as error:
            return Response(f"{error}\n".encode(), 400)
        if not self._answering.acquire(timeout=_TIMEOUT_S):
            raise TimeoutError
        try:
            if self._overview is None or self._clock() - self._observed_at >= _SHARED_FOR_S:
                self._overview = Overview(self._cell_name, *self._observe())
                self._observed_at = self._clock()
            return Response(self._overview.answer(question, request.host_allowed), content_type="application/json")
        finally:
            self._answering.release()
