import pytest
from hypothesis import given
from hypothesis import strategies as st

from railnet.channel import Channel, Impairment, parse_impairment
from railnet.channel.effects import EFFECTS
from railnet.errors import RailnetError


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("", "none"),
        (" NONE\r\n", "none"),
        ("\ufeffDelay 20 MS 5 ms,\r\n LOSS 1 %;", "delay 20ms 5ms loss 1%"),
        ("loss=1% delay: 0.02s jitter 5000usec", "delay 20ms 5ms loss 1%"),
        ("latency 20msecs drop random 1%", "delay 20ms loss 1%"),
        ("delay 1s 1ms 0% distribution uniform", "delay 1s 1ms"),
        ("sudo tc qdisc add dev eth0 root netem \\\n loss 0.3% 25%", "loss 0.3% 25%"),
        (
            "qdisc netem 8001: dev lo root refcnt 2 limit 1000 delay 100ms  10ms reorder 25% gap 1",
            "limit 1000 delay 100ms 10ms reorder 25%",
        ),
        ("loss gemodel p 1% r 10% 1-h 70% 1-k 0.1%", "loss gemodel 1% 10% 70% 0.1%"),
        ("$ sudo -n /sbin/tc -s qdisc change dev netem0 root netem loss 1%", "loss 1%"),
        ("ip netns exec west /usr/sbin/tc qdisc add dev veth0 root netem delay 5ms", "delay 5ms"),
        ("qdisc netem 1: root refcnt 2 loss 1e-05% seed 1234567890123456789", "loss 0.00001%"),
        ("gap 5 delay 10ms reorder 25% 50%", "delay 10ms reorder 25% 50% gap 5"),
        ("reorder 25% corrupt 1% gap 5", "reorder 25% gap 5 corrupt 1%"),
        ("delay 9ms 2ms loss 1% distribution normal", "delay 9ms 2ms distribution normal loss 1%"),
        ("rate 5Kbit packetoverhead 20 cellsize 100 celloverhead 5", "rate 5kbit 20 100 5"),
        ("rate 5Kbit cellsize 48", "rate 5kbit 0 48"),
        ("loss gemodel 25%", "loss gemodel 25% 75% 100% 0%"),
        ("rate 9.6 Kbit/s", "rate 9600bit"),
        ("rate 1kibit -14", "rate 1024bit -14 0 0"),
        ("burst 1% 16 bits ber 0.001%", "burst 1% 0% 16 ber 1E-5"),
        ("hand-over every 1 min for 1 s", "handover every 60s for 1000ms"),
    ],
)
def test_spellings(typed, plain):
    impairment = parse_impairment(typed)
    assert impairment == parse_impairment(plain) == parse_impairment(str(impairment))
    assert hash(impairment) == hash(parse_impairment(plain))
    assert bool(impairment) == (plain != "none")


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        ("dealy 20ms", "unknown word 'dealy'; did you mean 'delay'?"),
        ("xyzzy", "reorder, replay, truncate"),
        ("delay 20", "'20' has no unit"),
        ("delay 20ms 5", "'5' has no unit"),
        ("delay -5ms", "'-5ms' is not a duration"),
        ("delay", "a duration is missing"),
        ("delay 1ms 1ms distribution norml", "did you mean 'normal'?"),
        ("delay 1ms distribution normal", "needs a jitter"),
        ("loss 1", "'1' has no unit"),
        ("loss 0,1%", "comma"),
        ("loss 101%", "more than 100%"),
        ("loss 1% 2% 3%", "'3%' is one value too many"),
        ("loss gemodle 1%", "did you mean 'gemodel'?"),
        ("loss 1% drop 2%", "'loss' is given twice"),
        ("loss state 1%", "'state' is not supported"),
        ("loss 1% ecn", "'ecn' is not supported"),
        ("slot 1ms", "'slot' is not supported"),
        ("seed 4", "--seed"),
        ("jitter 5ms", "belongs to delay"),
        ("loss 1% gap 5", "belongs to reorder"),
        ("reorder 1% gap 2 loss 1% gap 5", "'gap' is given twice"),
        ("distribution normal", "follows jitter"),
        ("none loss 1%", "stand alone"),
        ("rate 9600", "has no unit"),
        ("rate 9600bps", "bytes a second to tc"),
        ("rate 0bit", "below 1bit"),
        ("limit 0", "from 1 to"),
        ("ber 2", "from 0 to 1"),
        ("ber nan", "from 0 to 1"),
        ("burst 1%", "a number of bits is missing"),
        ("outage 5s", "'5s' is not needed"),
        ("handover 10s", "expected 'every'"),
        ("handover every 1s for 1s", "never ends"),
        pytest.param("loss 1% " * 300, "longer than 2000", id="long"),
    ],
)
def test_mistake_is_named(spec, says):
    with pytest.raises(RailnetError) as caught:
        parse_impairment(spec)
    assert says in str(caught.value)


@pytest.mark.parametrize("effect", EFFECTS.values())
def test_example_in_messages_is_valid(effect):
    assert list(parse_impairment(effect.EXAMPLE).effects) == [effect.KEYWORD]


def test_overlay_replaces_whole_impairments_and_keeps_the_rest():
    base = parse_impairment("delay 20ms 5ms loss gemodel 1% 9% corrupt 1%")
    overlaid = base.overlaid(parse_impairment("outage loss 0% delay 1s"))
    assert str(overlaid) == "delay 1s loss 0% corrupt 1% outage"
    assert overlaid != base
    assert base.overlaid(Impairment()) == base == Impairment().overlaid(base)


VALUES = ["0", "16", "100%", "50%", "1e-320", "1", "0s", "1h", "1bit", "gap 2", "age 0s", "gemodel"]
CLAUSES = st.tuples(st.sampled_from(list(EFFECTS)), st.lists(st.sampled_from(VALUES), max_size=2))


@pytest.mark.slow
@given(st.lists(CLAUSES, min_size=12, max_size=30))
def test_whatever_parses_reads_back_and_runs(clauses):
    impairment = Impairment()
    for keyword, values in clauses:
        try:
            impairment = impairment.overlaid(parse_impairment(" ".join([keyword, *values])))
        except RailnetError as error:
            assert keyword in str(error)
    assert parse_impairment(str(impairment)) == impairment
    channel = Channel(impairment, 1)
    for now, payload in enumerate([b"", b"a", b"abc"] * 3):
        assert all(delivery.time >= now for delivery in channel.send(payload, now).deliveries)
