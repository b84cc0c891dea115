import asyncio
import os
import signal
import sys
import threading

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


def test_windows_gets_a_selector_loop(monkeypatch):
    class Selector(asyncio.SelectorEventLoop):
        pass

    async def main():
        return type(asyncio.get_running_loop())

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(asyncio, "SelectorEventLoop", Selector)
        assert run(main()) is Selector
