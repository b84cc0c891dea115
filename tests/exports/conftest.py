"""Telegrams of every message of every codec, sound and damaged, to hold the exports against."""

from pathlib import Path
from random import Random

import pytest

from railnet import Codecs
from railnet.wire.layout import Repeat, fields_of
from railnet.wire.values import Blob, Integer, Real

FILES = [Path(__file__).parents[1] / "wire/vendor.yaml", Path(__file__).with_name("oddities.yaml")]


def random_value(field, random):
    if isinstance(field, Repeat):
        count = random.randint(field.minimum, min(field.maximum, field.minimum + 3))
        count = field.count if isinstance(field.count, int) else count
        items = [random_fields(field.item, {}, random) for _ in range(count)]
        return [item[field.name] for item in items] if field.scalar else items
    if isinstance(field, Real):
        return random.randint(-8000, 8000) / 8
    if isinstance(field, Blob):
        size = field.fixed_size or random.randint(field.minimum or 0, field.maximum or 70)
        if field.encoding is None:
            return random.randbytes(size)
        text = "".join(random.choices("abZ9éЖ€🚂", k=size))
        return text.encode(field.encoding, "ignore")[:size].decode(field.encoding, "ignore")
    choices = [*field.names] or [random.randint(field.raw_range[0], field.raw_range[-1]), 1, 300]
    choices = [raw & field.flag_mask if field.flags else raw for raw in choices]
    sound = [raw for raw in choices if raw in field.raw_range and not field.problem(raw)]
    return field.value(random.choice(sound or [field.default]))


def random_fields(layout, selectors, random):
    values = dict(selectors)
    # Each value may select further fields, so they are listed anew after it.
    while field := next(
        (
            each
            for each in fields_of(layout, values)
            if each.name not in values
            and isinstance(each, Repeat | Integer | Real | Blob)
            and getattr(each, "const", None) is None
            and not getattr(each, "computed", False)
        ),
        None,
    ):
        values[field.name] = random_value(field, random)
    return values


@pytest.fixture(scope="session")
def codec_files():
    return FILES


@pytest.fixture(scope="session")
def codecs():
    return Codecs(FILES)


@pytest.fixture(scope="session")
def sound(codecs):
    """(codec, message, fields, payload)"""
    random, samples = Random(1), []
    for codec in codecs:
        for message, options in codec.messages.items():
            for selectors in [options[0], options[-1]] * (2 if len(codec.messages) < 7 else 1):
                fields = random_fields(codec.layout, selectors, random)
                samples.append((codec, message, fields, codec.encode(message, fields)))
    return samples


@pytest.fixture(scope="session")
def damaged(sound):
    """(codec, payload)"""
    random, samples = Random(2), []
    for codec, _, _, payload in sound:
        samples.append((codec, payload[: random.randint(1, len(payload))]))
        samples.append((codec, payload + random.randbytes(random.randint(1, 5))))
        for mask in (1 << random.randrange(8), 0xFF, random.randint(1, 255)):
            changed = bytearray(payload)
            changed[random.randrange(len(payload))] ^= mask
            samples.append((codec, bytes(changed)))
    return samples
