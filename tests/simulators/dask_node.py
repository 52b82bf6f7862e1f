"""`python -m tests.simulators.dask_node scheduler|worker PORT FOLDER`: one node, on loopback only."""

import asyncio
import sys

from distributed import Scheduler, Worker
from distributed.node import ServerNode


async def serve(role, port):
    # Dask has no setting that leaves its HTTP port closed: `dashboard=False` only removes the pages.
    ServerNode.start_http_server = lambda *_, **__: None
    if role == "scheduler":
        node = Scheduler(host="127.0.0.1", port=port, dashboard=False)
    else:
        node = Worker(f"tcp://127.0.0.1:{port}", host="127.0.0.1", nthreads=1, local_directory=sys.argv[3])
    async with node:
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)  # the pipe closes when the test ends, however it ends


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
