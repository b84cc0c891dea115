"""The etcs codec against bits packed from the standard's tables, with no use of the definition.

A variable is written `name:width=raw`, or `name:width=raw>value` where it decodes to another value.
"""

import json
import re

import pytest
from shapes import bits

from railnet import Codecs

ETCS = Codecs()["etcs"]

MOVEMENT = """d_lrbg:15=1234 q_dirlrbg:2=0>reverse q_dlrbg:2=2>unknown l_doubtover:15=7
    l_doubtunder:15=32767>unknown"""
TIMER = "q_sectiontimer:1=1 t_sectiontimer:10=1023>infinite d_sectiontimerstoploc:15=9"
SECTIONS = f"""v_ema:7=8>40 t_ema:10=60 n_iter:5=2 l_section:15=500 q_sectiontimer:1=0
    l_section:15=600 {TIMER} l_endsection:15=700 {TIMER} q_endtimer:1=1 t_endtimer:10=3
    d_endtimerstartloc:15=4 q_dangerpoint:1=1 d_dp:15=5 v_releasedp:7=126>calculated-onboard
    q_overlap:1=1 d_startol:15=6 t_ol:10=7 d_ol:15=8 v_releaseol:7=127>national-value"""
SCALE = "q_scale:2=2>10m"
PROFILE = f"{SCALE} q_trackinit:1=0"
GROUP = "q_newcountry:1=1 nid_c:10=513 nid_bg:14=9001"
RADIO = "nid_c:10=3 nid_rbc:14=16383>last-known nid_radio:64=0x0049123456FFFFFF>0049123456"
NATIONAL = f"""{SCALE} d_validnv:15=32767>now nid_c:10=1 n_iter:5=1 nid_c:10=2 v_nvshunt:7=6>30
    v_nvstff:7=8>40 v_nvonsight:7=7>35 v_nvlimsuperv:7=20>100 v_nvunfit:7=21>105 v_nvrel:7=5>25
    d_nvroll:15=2 q_nvsbtsmperm:1=1 q_nvemrrls:1=0>at-standstill q_nvguiperm:1=0 q_nvsbfbperm:1=1
    q_nvinhsmicperm:1=0 v_nvallowovtrp:7=1>5 v_nvsupovtrp:7=2>10 d_nvovtrp:15=200 t_nvovtrp:8=60
    d_nvpotrp:15=201 m_nvcontact:2=2>none t_nvcontact:8=255>infinite m_nvderun:1=1
    d_nvstff:15=32767>infinite q_nvdriver_adhes:1=0 a_nvmaxredadh1:6=20>1.0 a_nvmaxredadh2:6=14>0.7
    a_nvmaxredadh3:6=63>none q_nvlocacc:6=12 m_nvavadh:5=20>1.0 m_nvebcl:4=9"""
KV = "v_nvkvint:7=0 m_nvkvint:7=35>0.7"
TEXT = f"""{SCALE} q_textclass:2=1>important q_textdisplay:1=0>any-event d_textdisplay:15=10
    m_modetextdisplay:4=15>any m_leveltextdisplay:3=1>ntc nid_ntc:8=6 l_textdisplay:15=11
    t_textdisplay:10=12 m_modetextdisplay_end:4=14>reversing m_leveltextdisplay_end:3=5>any"""
MODE = """d_mamode:15=1 m_mamode:2=1>shunting v_mamode:7=127>national-value l_mamode:15=2
    l_ackmamode:15=3 q_mamode:1=1>svl-at-start"""
BRAKING = """d_pbd:15=1 q_gdir:1=1>uphill g_pbdsr:8=255 q_pbdsr:1=1>service-brake d_pbdsr:15=2
    l_pbdsr:15=3"""

TO_TRAIN = [
    (3, f"{NATIONAL} q_nvkint:1=0"),
    (
        3,
        f"""{NATIONAL} q_nvkint:1=1 q_nvkvintset:2=0>freight {KV} n_iter_kv:5=1 {KV} n_iter_sets:5=1
        q_nvkvintset:2=1>passenger a_nvp12:6=1>0.05 a_nvp23:6=63>3.15 {KV} m_nvkvint_high:7=50>1.0
        n_iter_kv:5=1 {KV} m_nvkvint_high:7=0 l_nvkrint:5=0 m_nvkrint:5=18>0.9 n_iter_kr:5=1
        l_nvkrint:5=31 m_nvkrint:5=20>1.0 m_nvktint:5=22>1.1""",
    ),
    (
        5,
        f"""{SCALE} d_link:15=100 {GROUP} q_linkorientation:1=1>nominal
        q_linkreaction:2=0>train-trip q_locacc:6=12 n_iter:5=1 d_link:15=200 q_newcountry:1=0
        nid_bg:14=16383>unknown q_linkorientation:1=0>reverse
        q_linkreaction:2=1>service-brake q_locacc:6=63""",
    ),
    (12, f"{SCALE} v_main:7=120>600 {SECTIONS}"),
    (15, f"{SCALE} {SECTIONS}"),
    (
        21,
        f"""{SCALE} d_gradient:15=0 q_gdir:1=1>uphill g_a:8=12 n_iter:5=1 d_gradient:15=900
        q_gdir:1=0>downhill g_a:8=255>end-of-profile""",
    ),
    (
        27,
        f"""{SCALE} d_static:15=0 v_static:7=32>160 q_front:1=1>no-delay n_iter_categories:5=1
        q_diff:2=0>cant-deficiency nc_cddiff:4=10>300mm v_diff:7=40>200 n_iter:5=1 d_static:15=3000
        v_static:7=127>end-of-profile q_front:1=0>train-length-delay n_iter_categories:5=2
        q_diff:2=1>other-replacing nc_diff:4=2>passenger v_diff:7=1>5 q_diff:2=2>other
        nc_diff:4=0>freight-p v_diff:7=2>10""",
    ),
    (39, f"{SCALE} d_traction:15=5 m_voltage:4=2>ac-15kv nid_ctraction:10=9"),
    (40, f"{SCALE} d_current:15=5 m_current:10=1000>10000"),
    (
        41,
        f"""{SCALE} d_leveltr:15=32767>now m_leveltr:3=3>level-2 l_ackleveltr:15=1 n_iter:5=1
        m_leveltr:3=1>ntc nid_ntc:8=20 l_ackleveltr:15=2""",
    ),
    (42, f"q_rbc:1=1>establish {RADIO} q_sleepsession:1=0"),
    (44, "nid_xuser:9=102 nid_ntc:8=9 data:5=5>00101"),
    (45, "nid_mn:24=0x26210F>26210"),
    (49, f"n_iter:5=1 {GROUP}"),
    (
        51,
        f"""{PROFILE} d_axleload:15=1 l_axleload:15=2 q_front:1=1>no-delay n_iter_loads:5=1
        m_axleloadcat:7=12>e5 v_axleload:7=9>45 n_iter:5=0""",
    ),
    (51, f"{SCALE} q_trackinit:1=1 d_trackinit:15=77"),
    (52, f"{PROFILE} {BRAKING} n_iter:5=1 {BRAKING}"),
    (57, "t_mar:8=20 t_timeoutrqst:10=1023>never t_cycrqst:8=10"),
    (
        58,
        f"""{SCALE} t_cycloc:8=6 d_cycloc:15=32767>never m_loc:3=1>at-every-lrbg n_iter:5=1
        d_loc:15=5 q_lgtloc:1=1>max-safe-front""",
    ),
    (63, "n_iter:5=0"),
    (64, ""),
    (65, f"{SCALE} nid_tsr:8=130 d_tsr:15=40 l_tsr:15=50 q_front:1=1>no-delay v_tsr:7=12>60"),
    (66, "nid_tsr:8=130"),
    (68, f"{PROFILE} d_trackcond:15=1 l_trackcond:15=2 m_trackcond:4=4>radio-hole n_iter:5=0"),
    (
        69,
        f"""{PROFILE} d_trackcond:15=1 l_trackcond:15=2 m_platform:4=7>760mm q_platform:2=2>both
        n_iter:5=0""",
    ),
    (
        70,
        f"""{PROFILE} d_suitability:15=1 q_suitability:2=0>loading-gauge m_linegauge:8=9>g1,gc
        n_iter:5=2 d_suitability:15=2 q_suitability:2=1>axle-load m_axleloadcat:7=0>a
        d_suitability:15=3 q_suitability:2=2>traction m_voltage:4=0>not-fitted""",
    ),
    (71, f"{SCALE} d_adhesion:15=1 l_adhesion:15=2 m_adhesion:1=0>slippery"),
    (
        72,
        f"""{TEXT} q_textconfirm:2=1>required q_conftextdisplay:1=0>ends-display q_textreport:1=1
        nid_textmessage:8=4 nid_c:10=5 nid_rbc:14=6 l_text:8=3 x_text:24=0x53FC64>Süd""",
    ),
    (76, f"{TEXT} q_textconfirm:2=0>none q_text:8=1>acknowledgement"),
    (79, f"{SCALE} {GROUP} d_posoff:15=1 q_mposition:1=1>same m_position:24=9999999 n_iter:5=0"),
    (80, f"{SCALE} {MODE} n_iter:5=1 {MODE}"),
    (
        88,
        f"""{SCALE} nid_lx:8=200 d_lx:15=1 l_lx:15=2 q_lxstatus:1=1>not-protected v_lx:7=2>10
        q_stoplx:1=1 l_stoplx:15=3""",
    ),
    (131, f"{SCALE} d_rbctr:15=1 {RADIO} q_sleepsession:1=1"),
    (136, GROUP),
    (138, f"{SCALE} d_startreverse:15=1 l_reversearea:15=2"),
    (139, f"{SCALE} d_reverse:15=32767>infinite v_reverse:7=6>30"),
    (140, "nid_operational:32=0x0471FFFF>0471"),
    (143, "q_riu:1=0>terminate nid_c:10=1 nid_riu:14=2 nid_radio:64=0xFFFFFFFFFFFFFFFF>"),
    (180, "q_lssma:1=1 t_lssma:8=9"),
    (254, ""),
    (200, "data:11=0x401>10000000001"),
]
TO_TRACK = [
    (
        0,
        f"""{SCALE} nid_lrbg:24=0x123456 {MOVEMENT} q_length:2=1>confirmed-by-device
        l_trainint:15=400 v_train:7=24>120 q_dirtrain:2=1>nominal m_mode:4=13>national-system
        m_level:3=1>ntc nid_ntc:8=9""",
    ),
    (
        1,
        f"""{SCALE} nid_lrbg:24=5 nid_prvlrbg:24=0xFFFFFF>unknown {MOVEMENT}
        q_length:2=3>integrity-lost v_train:7=127>unknown q_dirtrain:2=2>unknown m_mode:4=6>stand-by
        m_level:3=3>level-2""",
    ),
    (2, "m_version:7=33>2.1 n_iter:5=2 m_version:7=16>1.0 m_version:7=48"),
    (4, "m_error:8=4>radio-sequence"),
    (5, "nid_operational:32=0x12345678>12345678"),
    (9, "nid_ltrbg:24=77"),
    (
        11,
        """nc_cdtrain:4=2>130mm nc_train:15=5>freight-p,passenger l_train:12=400 v_maxtrain:7=50>250
        m_loadinggauge:8=4>gc m_axleloadcat:7=9>d4 m_airtight:2=1>fitted n_axle:10=64 n_iter:5=2
        m_voltage:4=1>ac-25kv nid_ctraction:10=3 m_voltage:4=0>not-fitted n_iter_ntc:5=1
        nid_ntc:8=6""",
    ),
    (44, "nid_xuser:9=102 data:9=3>000000011"),
    (3, "data:3=5>101"),
]


def variables(text):
    return re.findall(r"(\w+):(\d+)=(-?\w+)(?:(>)(\S*))?", text)


def packed(text):
    return bits(*((int(raw, 0), int(width)) for _, width, raw, _, _ in variables(text)))


def packet(number, body, head):
    size = len(packed(f"{head} {body}")) + 8 + 13
    return f"nid_packet:8={number}>* {head} l_packet:13={size} {body} "


def from_track(number, body=None):
    return packet(number, dict(TO_TRAIN)[number] if body is None else body, "q_dir:2=2>both")


def from_train(number, body=None):
    return packet(number, dict(TO_TRACK)[number] if body is None else body, "")


def message(number, body):
    head = "nid_engine:24=0xABCDEF" if number > 128 else "m_ack:1=0 nid_lrbg:24=0xFFFFFF>unknown"
    rest = f"t_train:32=123456>1234560 {head} {body}"
    size = (18 + len(packed(rest)) + 7) // 8
    text = f"nid_message:8={number}>* l_message:10={size} {rest}"
    return text, int(packed(text).ljust(8 * size, "0"), 2).to_bytes(size)


def flat(fields):
    for name, value in fields.items():
        items = value if isinstance(value, list) else [value]
        if all(isinstance(each, dict) for each in items):
            yield from (pair for each in items for pair in flat(each))
        else:
            yield name, ",".join(value) if isinstance(value, list) else value


def assert_read_and_written(number, body):
    text, payload = message(number, body)
    telegram = ETCS.decode(payload)
    assert telegram.findings == ()
    found = list(flat(telegram.fields))
    for (name, value), (wanted, _, raw, is_named, shown) in zip(
        found, variables(text), strict=True
    ):
        assert name == wanted
        assert shown == "*" or (str(value) == shown if is_named else value == int(raw, 0)), name
    assert ETCS.encode(telegram.message, telegram.fields) == payload
    return telegram


POSITION, REFERENCE = from_train(0), "t_train_ref:32=0xFFFFFFFF>unknown "
SHIFT = f"{SCALE} d_ref:16=-5 "
MESSAGES = {
    2: ("sr-authorisation", f"{SCALE} d_sr:15=32767>infinite " + from_track(63)),
    3: ("movement-authority", "".join(map(from_track, (15, 5, 200, 21, 27, 65)))),
    6: ("trip-exit-recognition", ""),
    8: ("train-data-acknowledgement", REFERENCE),
    9: ("shorten-ma-request", from_track(15) + from_track(80)),
    15: (
        "conditional-emergency-stop",
        f"nid_em:4=9 {SHIFT} q_dir:2=0>reverse d_emergencystop:15=8",
    ),
    16: ("unconditional-emergency-stop", "nid_em:4=15"),
    18: ("emergency-stop-revocation", "nid_em:4=1"),
    24: ("general-message", ""),
    27: ("sh-refused", REFERENCE),
    28: ("sh-authorised", REFERENCE + from_track(49)),
    32: ("system-version", "m_version:7=32>2.0"),
    33: ("shifted-movement-authority", SHIFT + from_track(15)),
    34: (
        "track-ahead-free-request",
        f"{SHIFT} q_dir:2=1>nominal d_tafdisplay:15=1 l_tafdisplay:15=2",
    ),
    37: ("infill-ma", from_track(136) + from_track(12) + from_track(21)),
    39: ("session-termination-acknowledgement", ""),
    40: ("train-rejected", ""),
    41: ("train-accepted", ""),
    43: ("som-position-confirmed", ""),
    45: ("coordinate-system-assignment", "q_orientation:1=0>reverse"),
    129: ("validated-train-data", POSITION + from_train(11)),
    130: ("shunting-request", from_train(1)),
    132: ("ma-request", f"q_marqstreason:5=17>driver,track-ahead-free {POSITION}" + from_train(9)),
    136: ("train-position-report", POSITION),
    137: ("shorten-ma-granted", REFERENCE + POSITION),
    138: ("shorten-ma-rejected", REFERENCE + POSITION),
    146: ("acknowledgement", REFERENCE),
    147: ("emergency-stop-acknowledgement", f"nid_em:4=9 q_emergencystop:2=3>rejected {POSITION}"),
    149: ("track-ahead-free-granted", POSITION),
    150: ("end-of-mission", POSITION),
    153: ("radio-infill-request", f"nid_c:10=1 nid_bg:14=2 q_infill:1=1>exit {POSITION}"),
    154: ("no-compatible-version", ""),
    155: ("session-initiation", ""),
    156: ("session-termination", ""),
    157: ("som-position-report", f"q_status:2=2>unknown {POSITION}" + from_train(5)),
    158: ("text-acknowledged", f"nid_textmessage:8=4 {POSITION}"),
    159: ("session-established", from_train(2)),
}


def test_every_message():
    for number, (name, body) in MESSAGES.items():
        assert assert_read_and_written(number, body).message == name
    assert len(ETCS.messages) == len(MESSAGES) == 37


def test_every_packet():
    for number, body in TO_TRAIN:
        assert_read_and_written(24, from_track(number, body) + from_track(66))
    for number, body in TO_TRACK:
        assert_read_and_written(136, POSITION + from_train(number, body) + from_train(4))


@pytest.mark.parametrize(
    ("number", "body", "rule"),
    [
        (7, "", "invalid-value"),
        (3, "", "bad-length"),
        (3, from_track(21), "invalid-value"),
        (129, POSITION, "bad-length"),
        (155, "spare:8=0", "bad-length"),
        (32, "m_version:7=18", "reserved-value"),
        (24, from_track(66, "nid_tsr:8=1 spare:1=0"), "bad-length"),
        (24, from_track(66, "nid_tsr:7=1"), "bad-length"),
        (24, "nid_packet:8=200 q_dir:2=1 l_packet:13=22", "bad-length"),
        (24, "nid_packet:8=200 q_dir:2=1 l_packet:13=99", "bad-length"),
        (24, from_track(139, "q_scale:2=3 d_reverse:15=1 v_reverse:7=1"), "invalid-value"),
        (24, from_track(139, "q_scale:2=1 d_reverse:15=1 v_reverse:7=121"), "out-of-range"),
        (24, from_track(140, "nid_operational:32=0x12AFFFFF"), "invalid-value"),
    ],
    ids=lambda each: str(each)[:14],
)
def test_faults(number, body, rule):
    assert {each.rule for each in ETCS.decode(message(number, body)[1]).findings} == {rule}


def test_at_the_command_line(cli):
    payload = message(136, POSITION)[1].hex()
    assert "no codec recognises it" in cli("decode", payload).err
    row = json.loads(cli("decode", "etcs", payload, "--format", "jsonl").out)
    assert row["fields"]["position"]["v_train"] == 120
    typed = ["t_train=1234560", "nid_lrbg=unknown", "packets[0].nid_packet=66"]
    typed += ["packets[0].q_dir=both", "packets[0].nid_tsr=130"]
    shown = cli("encode", "etcs", "general-message", *typed).out
    assert shown.strip() == message(24, from_track(66))[1].hex()
