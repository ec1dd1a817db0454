"""The API process: uvicorn on a socket that the supervisor has opened and keeps open."""

import gc
import socket
import sys

import uvicorn

from retrigger.api.application import create_app
from retrigger.logs import configure_logging


def serve(descriptor: int) -> None:
    configure_logging()
    config = uvicorn.Config(
        create_app(),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=3,
    )
    gc.freeze()  # else every full collection walks all the libraries, and stalls every request
    uvicorn.Server(config).run(sockets=[socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    serve(int(sys.argv[1]))
