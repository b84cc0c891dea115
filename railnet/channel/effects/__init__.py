"""The impairments, one to a file."""

from railnet.channel.effect import Effect
from railnet.channel.effects.ber import BitErrorRate
from railnet.channel.effects.burst import Burst
from railnet.channel.effects.corrupt import Corrupt
from railnet.channel.effects.delay import Delay
from railnet.channel.effects.duplicate import Duplicate
from railnet.channel.effects.forgery import Insert, Masquerade
from railnet.channel.effects.handover import Handover
from railnet.channel.effects.limit import QueueLimit
from railnet.channel.effects.loss import Loss
from railnet.channel.effects.outage import Outage
from railnet.channel.effects.rate import RateLimit
from railnet.channel.effects.reorder import Reorder
from railnet.channel.effects.replay import ReplayEffect
from railnet.channel.effects.truncate import Truncate

_IN_ORDER: tuple[type[Effect], ...] = (
    *(Outage, Handover, Loss, QueueLimit),  # loss
    *(Corrupt, BitErrorRate, Burst, Truncate),  # damage
    *(RateLimit, Delay, Reorder),  # timing
    *(Duplicate, ReplayEffect, Insert, Masquerade),  # extra telegrams
)
EFFECTS = {effect.KEYWORD: effect for effect in _IN_ORDER}
"""By keyword, in the order in which they act on a telegram."""
