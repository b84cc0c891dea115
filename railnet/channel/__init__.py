"""What a bad link does to telegrams: seeded, and decided when each one is sent."""

from railnet.channel.channel import Channel
from railnet.channel.fate import DROPS, Decision, Delivery, Fate
from railnet.channel.forger import Forger
from railnet.channel.spec import Impairment, parse_impairment

__all__ = [
    "DROPS",
    "Channel",
    "Decision",
    "Delivery",
    "Fate",
    "Forger",
    "Impairment",
    "parse_impairment",
]
