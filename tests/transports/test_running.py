import asyncio
import os
import signal
import sys
import threading
import time

import pytest

from railnet.transports import run, stop_on_signals


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_sets_the_event_and_the_old_handler_comes_back(number):
    async def main():
        before = signal.getsignal(number)
        with stop_on_signals() as stop:
            assert signal.getsignal(number) != before and not stop.is_set()
            threading.Timer(0.01, os.kill, (os.getpid(), number)).start()
            await asyncio.wait_for(stop.wait(), 20)
        assert signal.getsignal(number) == before
        return "finished"

    assert run(main()) == "finished"


async def test_off_the_main_thread_it_is_a_plain_event():
    async def main():
        with stop_on_signals() as stop:
            return stop.is_set()

    assert await asyncio.to_thread(run, main()) is False


def test_the_loop_watches_sockets_and_ignores_the_coarse_clock_of_windows(monkeypatch):
    async def main():
        loop = asyncio.get_running_loop()
        before = loop.time()
        await asyncio.sleep(0.002)
        return isinstance(loop, asyncio.SelectorEventLoop), loop.time() - before >= 0.002

    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // 5 * 5)
    assert run(main()) == (True, True)
