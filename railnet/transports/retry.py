"""Connect again after a loss."""

import asyncio
from collections.abc import Awaitable, Callable

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


async def stay_connected(
    ended: Callable[[], Awaitable[object]],
    connect: Callable[[], Awaitable[None]],
    fail: Callable[[Exception], None],
) -> None:
    """Call `connect` each time that `ended` returns. A ConnectionError from it means try again."""
    pause = _FIRST_PAUSE
    clock = asyncio.get_running_loop().time
    while True:
        since = clock()
        await ended()
        # Reset the back-off only after a stable connection, so that flapping causes no spin.
        if clock() - since > _LONGEST_PAUSE:
            pause = _FIRST_PAUSE
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
        try:
            await connect()
        except ConnectionError:
            continue
        except Exception as error:
            fail(error)
            return
