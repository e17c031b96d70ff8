"""Separate queues for reading and for writing, so that a burst of submissions delays no page.

The server has many threads, which only wait. A few of ours run the portal, and so only those few
hold a connection to the database.
"""

import io
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

_SMALL_BYTES = 1_000_000


def in_lanes(application: WSGIApplication) -> WSGIApplication:
    reads, small_writes, uploads = (ThreadPoolExecutor(threads) for threads in (4, 2, 3))

    def serve(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        length = environ.get("CONTENT_LENGTH") or "0"
        if environ["REQUEST_METHOD"] in ("GET", "HEAD"):
            lane = reads
        elif length.isdecimal() and int(length) <= _SMALL_BYTES:
            # Received here, so that a slow sender holds up nobody else.
            environ["wsgi.input"] = io.BytesIO(environ["wsgi.input"].read(int(length)))
            lane = small_writes
        else:
            lane = uploads
        return lane.submit(application, environ, start_response).result()

    return serve
