"""Link impairments: loss, delay, corruption and forgery, repeatable from a seed."""

from railnet.channel.channel import Channel
from railnet.channel.forger import Forger
from railnet.channel.result import DROPS, ChannelResult, Decision, Delivery
from railnet.channel.spec import Impairment, parse_impairment

__all__ = [
    "DROPS",
    "Channel",
    "ChannelResult",
    "Decision",
    "Delivery",
    "Forger",
    "Impairment",
    "parse_impairment",
]
