"""Work that runs beside the fast loop."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from ehubd.clock import Clock

T = TypeVar("T")


def spawn(clock: Clock, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task that counts as working, from this moment until it ends."""
    held = ExitStack()
    held.enter_context(clock.working())
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: held.close())
    return task


async def cancel(*tasks: asyncio.Task[Any] | None) -> None:
    """Cancel tasks and wait for them, whatever they end with."""
    started = [task for task in tasks if task is not None]
    for task in started:
        task.cancel()
    await asyncio.gather(*started, return_exceptions=True)


async def in_thread(function: Callable[[], T]) -> T:
    """Call a blocking function in a thread that, unlike those of asyncio.to_thread, cannot delay an exit."""
    result: Future[T] = Future()

    def call() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(function())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return await asyncio.wrap_future(result)
