"""Forgeries on a link whose codec is not known beforehand."""

from random import Random

from railnet.channel import Forger
from railnet.channel.forger import ByteForger
from railnet.links import CodecForger
from railnet.wire import Codecs


class RecognisingForger:
    """Forges a well-formed telegram if it recognises the template, or else random bytes."""

    def __init__(self, codecs: Codecs, codec: str | None = None) -> None:
        self._codecs = codecs
        self._forced = None if codec is None else CodecForger(codecs[codec])

    def insert(self, template: bytes, rng: Random) -> bytes:
        return self._forger(template).insert(template, rng)

    def masquerade(self, template: bytes, rng: Random) -> bytes:
        return self._forger(template).masquerade(template, rng)

    def _forger(self, template: bytes) -> Forger:
        if self._forced:
            return self._forced
        telegram = self._codecs.recognise(template)
        return CodecForger(self._codecs[telegram.codec]) if telegram else ByteForger()
