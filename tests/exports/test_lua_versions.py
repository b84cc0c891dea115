"""Wireshark 4.4 moved to Lua 5.4, whose numbers differ. The script runs there on stand-ins."""

from importlib import import_module

import anycrc
import pytest

from railnet.export.wireshark import lua_dissector
from railnet.export.wireshark.literals import literal
from railnet.wire.fields.codes import catalogue_crc

# Wireshark's `bit`, whose results are signed 32-bit numbers, and enough of the rest to run.
STAND_INS = """
local function signed(x)
  x = math.tointeger(x) & 0xFFFFFFFF
  return x < 0x80000000 and x or x - 0x100000000
end
local function over_all(apply)
  return function(x, ...)
    for _, y in ipairs({...}) do x = apply(x, y) end
    return signed(x)
  end
end
local function rol(x, n) return signed(x << n | (x & 0xFFFFFFFF) >> 32 - n) end
bit = {
  tobit = signed, rol = rol, ror = function(x, n) return rol(x, 32 - n) end,
  bnot = function(x) return signed(~x) end,
  band = over_all(function(x, y) return x & y end),
  bor = over_all(function(x, y) return x | y end),
  bxor = over_all(function(x, y) return x ~ y end),
  lshift = function(x, n) return signed(x << n) end,
  rshift = function(x, n) return signed((x & 0xFFFFFFFF) >> n) end,
}
local anything = {}
local function itself() return anything end
setmetatable(anything, {__index = itself, __call = itself})
expert, base, ftypes, ProtoField, ProtoExpert, Pref, DissectorTable, UInt64, Int64 =
  anything, anything, anything, anything, anything, anything, anything, anything, anything
local protos = {}
function Proto(name)
  protos[name] = {prefs = setmetatable({}, {__newindex = itself}), register_heuristic = itself}
  return protos[name]
end
function dissect(name, data)
  local size, info = function() return #data end, nil
  local tvb = setmetatable({len = size, reported_len = size, raw = function() return data end}, {
    __call = function(_, offset, count)
      assert(offset >= 0 and offset + count <= #data)
      return anything
    end})
  local column = {set = function(_, text) info = text end}
  local pinfo = {port_type = 3, cols = {protocol = anything, info = column}}
  protos[name].dissector(tvb, pinfo, anything)
  return info
end
"""


@pytest.fixture(scope="module")
def lua(codecs, shapes):
    runtime = import_module("lupa.lua54").LuaRuntime(encoding=None)
    runtime.execute(STAND_INS.encode())
    runtime.execute(f"{lua_dissector([*codecs, *shapes])}\nall_codes = codes".encode())
    return runtime


@pytest.mark.slow
def test_lua_5_4_finds_what_railnet_finds(lua, sound, damaged, shaped):
    dissect = lua.eval(b"dissect")
    for codec, payload in [(each[0], each[3]) for each in sound] + damaged[::2] + shaped:
        telegram = codec.decode(payload)
        name = f"railnet_{codec.name.lower().replace('-', '_')}"
        message, *words = dissect(name.encode(), payload).decode().split(" ")
        assert message == telegram.message
        rules = [word[1:-1] for word in words if word.startswith("[") and word.endswith("]")]
        assert rules == list(dict.fromkeys(each.rule for each in telegram.findings))
        if "sequence" in codec.roles and codec.roles["sequence"].name in telegram.fields:
            assert f"seq={telegram.fields[codec.roles['sequence'].name]}" in words


@pytest.mark.slow
def test_every_crc_of_the_catalogue_gives_its_published_check_value(lua):
    models = {name: model for name, model in anycrc.models.items() if model.width <= 64}
    assert len(models) > 100
    for name, model in models.items():
        code = catalogue_crc(name)
        table = literal(vars(code) | {"size": code.size})
        found = lua.eval(f"all_codes.crc({table})('123456789')".encode())
        assert int.from_bytes(found) == model.check, name


@pytest.mark.parametrize(
    ("digest", "expected"),
    [
        ("sha1", "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"),  # RFC 2202, case 2
        ("sha256", "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"),  # RFC 4231
    ],
)
def test_hmac_gives_the_published_values(lua, digest, expected):
    compute = lua.eval(f"all_codes.mac({{digest = '{digest}', size = 32}}, 'Jefe')".encode())
    assert compute(b"what do ya want for nothing?").hex() == expected
