"""A short cut for steps that only report, on the workers that bigmlcd started itself.

Dask's scheduler spends milliseconds on each task, to record where its result is and how to make it
again. A task that keeps and sends nothing needs neither, so each worker gets all of its own in one
message. If a worker lacks an input or is lost, the step goes through the scheduler after all.
"""

import asyncio
import pickle
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from distributed import Client, Worker
from distributed.core import clean_exception
from distributed.protocol.pickle import dumps
from distributed.utils import set_thread_state

from bigmlcd import progress
from bigmlcd.engine.tasks import Call, Receipt

# Dask tries for half a minute to reach a worker that has just died, so look this often.
_WATCH_SECONDS = 1

T = TypeVar("T")
#: A task, and the keys under which its worker holds its inputs.
Order = tuple[Call, list[Hashable]]


def run_directly(client: Client, slots: list[str], orders: Sequence[Order]) -> list[Receipt] | None:
    """Run task i on slot i, in turns, and return the receipts; or None if that cannot be done."""
    if not orders:
        return []
    lanes = [orders[k :: len(slots)] for k in range(min(len(slots), len(orders)))]
    progress.advance(0, len(orders))
    answers = client.sync(_ask_all, client, slots, _run_lane, [dumps((lane,)) for lane in lanes])
    for answer in answers:
        if isinstance(answer, dict) and answer["status"] == "error":
            _, error, traceback = clean_exception(**answer)
            assert error is not None
            raise error.with_traceback(traceback)
    if not all(isinstance(answer, dict) and answer["result"] for answer in answers):
        return None
    progress.advance(len(orders), len(orders))
    by_lane = [pickle.loads(answer["result"]) for answer in answers]
    return [by_lane[i % len(slots)][i // len(slots)] for i in range(len(orders))]


def call_directly(
    client: Client, workers: list[str], function: Callable[..., T], arguments: tuple[Any, ...]
) -> dict[str, T]:
    """Call a function on each worker, and return the answers that arrive."""
    answers = client.sync(_ask_all, client, workers, function, [dumps(arguments)] * len(workers))
    return {
        worker: answer["result"]
        for worker, answer in zip(workers, answers, strict=True)
        if isinstance(answer, dict) and answer["status"] == "OK"
    }


async def _ask_all(
    client: Client, slots: list[str], function: Callable[..., Any], messages: list[bytes]
) -> list[Any]:
    """Do what `client.run` does, but not by way of the scheduler, and with a message for each."""
    requests = [
        asyncio.ensure_future(client.rpc(worker).run(function=dumps(function), args=message))
        for worker, message in zip(slots, messages, strict=False)
    ]
    while (await asyncio.wait(requests, timeout=_WATCH_SECONDS))[1]:
        present = await client.nthreads()
        for worker, request in zip(slots, requests, strict=False):
            if worker not in present:
                request.cancel()
    return await asyncio.gather(*requests, return_exceptions=True)


async def _run_lane(orders: Sequence[Order], dask_worker: Worker) -> bytes | None:
    held: Any = dask_worker.data
    if not all(key in held for _, keys in orders for key in keys):
        return None
    tasks = [(call, [held[key] for key in keys]) for call, keys in orders]

    def run() -> bytes:
        with set_thread_state(execution_state=dask_worker.execution_state):
            return pickle.dumps([call(*inputs).receipt for call, inputs in tasks], protocol=5)

    return await asyncio.get_running_loop().run_in_executor(dask_worker.executor, run)
