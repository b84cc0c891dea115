-- Check codes. Each entry is named after its class in railnet/wire/fields/codes.py. It takes that class's
-- members and, if there is one, the secret as typed. It gives a function from the covered bytes to
-- the code (a number's most significant byte first), or nil and the reason why it cannot.
local codes = {}

local band, bor, bxor, bnot = bit.band, bit.bor, bit.bxor, bit.bnot
local lshift, rshift, rol, ror, tobit = bit.lshift, bit.rshift, bit.rol, bit.ror, bit.tobit
local unpack = table.unpack or unpack

local function word_bytes(word)
  return string.char(
    rshift(word, 24), band(rshift(word, 16), 255), band(rshift(word, 8), 255), band(word, 255))
end

-- Lua 5.2 has no 64-bit integers, so a CRC's register is two words.
local function halves(number)
  if type(number) == "string" then
    return tobit(tonumber(number:sub(1, 8), 16)), tobit(tonumber(number:sub(9), 16))
  end
  return tobit(math.floor(number / 2 ^ 32)), tobit(number % 2 ^ 32)
end

local function halve(high, low)
  return rshift(high, 1), bor(rshift(low, 1), lshift(high, 31))
end

local function reflect(width, high, low)
  local new_high, new_low = 0, 0
  for _ = 1, width do
    new_high = bor(lshift(new_high, 1), rshift(new_low, 31))
    new_low = bor(lshift(new_low, 1), band(low, 1))
    high, low = halve(high, low)
  end
  return new_high, new_low
end

-- The register is always kept reflected, which serves every width with one loop.
function codes.crc(code)
  local poly_high, poly_low = reflect(code.width, halves(code.polynomial))
  local init_high, init_low = reflect(code.width, halves(code.init))
  local out_high, out_low = halves(code.xor_out)
  local highs, lows, inputs = {}, {}, {}
  for byte = 0, 255 do
    local high, low = 0, byte
    for _ = 1, 8 do
      local carry = band(low, 1) == 1
      high, low = halve(high, low)
      if carry then high, low = bxor(high, poly_high), bxor(low, poly_low) end
    end
    highs[byte], lows[byte] = high, low
    inputs[byte] = code.reflect_in and byte or select(2, reflect(8, 0, byte))
  end
  return function(data)
    local high, low = init_high, init_low
    for at = 1, #data do
      local index = band(bxor(low, inputs[data:byte(at)]), 255)
      low = bxor(bor(rshift(low, 8), lshift(high, 24)), lows[index])
      high = bxor(rshift(high, 8), highs[index])
    end
    if not code.reflect_out then high, low = reflect(code.width, high, low) end
    return (word_bytes(bxor(high, out_high)) .. word_bytes(bxor(low, out_low))):sub(-code.size)
  end
end

function codes.sum(code)
  return function(data)
    local total = 0
    for at = 1, #data do
      total = code.kind == "xor" and bxor(total, data:byte(at)) or total + data:byte(at)
    end
    return word_bytes(code.kind == "negate" and -total or total):sub(-code.size)
  end
end

function codes.plugincode(code)
  return nil, "only railnet can run the plug-in's code " .. code.name
end

-- The padding and chaining that SHA-1, SHA-256 and MD4 share.
local function hash(initial, compress, data, little_endian)
  local state, length = {unpack(initial)}, "\0\0\0\0" .. word_bytes(#data * 8)
  data = data .. "\128" .. ("\0"):rep((55 - #data) % 64)
    .. (little_endian and length:reverse() or length)
  for start = 1, #data, 64 do
    local words = {}
    for index = 1, 16 do
      local a, b, c, d = data:byte(start + 4 * index - 4, start + 4 * index - 1)
      if little_endian then a, b, c, d = d, c, b, a end
      words[index] = bor(lshift(a, 24), lshift(b, 16), lshift(c, 8), d)
    end
    for index, word in ipairs({compress(words, unpack(state))}) do
      state[index] = tobit(state[index] + word)
    end
  end
  for index, word in ipairs(state) do
    state[index] = little_endian and word_bytes(word):reverse() or word_bytes(word)
  end
  return table.concat(state)
end

local function sha1_block(w, a, b, c, d, e)
  for i = 1, 80 do
    w[i] = w[i] or rol(bxor(w[i - 3], w[i - 8], w[i - 14], w[i - 16]), 1)
    local mixed
    if i <= 20 then mixed = bor(band(b, c), band(bnot(b), d)) + 0x5A827999
    elseif i <= 40 then mixed = bxor(b, c, d) + 0x6ED9EBA1
    elseif i <= 60 then mixed = bor(band(b, c), band(b, d), band(c, d)) + 0x8F1BBCDC
    else mixed = bxor(b, c, d) + 0xCA62C1D6 end
    a, b, c, d, e = tobit(rol(a, 5) + mixed + e + w[i]), a, rol(b, 30), c, d
  end
  return a, b, c, d, e
end

-- SHA-256's constants are the first 32 bits of the fractions of the primes' roots.
local function root_fractions(count, degree)
  local words, number = {}, 1
  while #words < count do
    number = number + 1
    local divisor = 2
    while number % divisor ~= 0 do divisor = divisor + 1 end
    if divisor == number then words[#words + 1] = math.floor(number ^ (1 / degree) % 1 * 2 ^ 32) end
  end
  return words
end

local SHA1_INITIAL = {0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0}
local SHA256_INITIAL, SHA256_ROUNDS = root_fractions(8, 2), root_fractions(64, 3)

local function sha256_block(w, a, b, c, d, e, f, g, h)
  for i = 17, 64 do
    local x, y = w[i - 15], w[i - 2]
    w[i] = tobit(w[i - 16] + bxor(ror(x, 7), ror(x, 18), rshift(x, 3))
      + w[i - 7] + bxor(ror(y, 17), ror(y, 19), rshift(y, 10)))
  end
  for i = 1, 64 do
    local first = h + bxor(ror(e, 6), ror(e, 11), ror(e, 25))
      + bxor(band(e, f), band(bnot(e), g)) + SHA256_ROUNDS[i] + w[i]
    local second = bxor(ror(a, 2), ror(a, 13), ror(a, 22))
      + bxor(band(a, b), band(a, c), band(b, c))
    a, b, c, d, e, f, g, h = tobit(first + second), a, b, c, tobit(d + first), e, f, g
  end
  return a, b, c, d, e, f, g, h
end

local digests = {
  sha1 = function(data) return hash(SHA1_INITIAL, sha1_block, data) end,
  sha256 = function(data) return hash(SHA256_INITIAL, sha256_block, data) end,
}

local function parse_key(text)
  if text:sub(1, 4):lower() ~= "hex:" then return text end
  local digits = text:sub(5):gsub("0[xX]", ""):gsub("[%s:,;_.-]", "")
  if #digits % 2 == 1 or digits:find("%X") then return nil end
  return (digits:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end))
end

function codes.mac(code, secret)
  local digest, key = digests[code.digest], parse_key(secret)
  if not digest then return nil, "this dissector has no " .. code.digest end
  if not key then return nil, "the key starts with hex: but is not whole bytes of hex" end
  if #key > 64 then key = digest(key) end
  local function padded(mask)
    local block = key .. ("\0"):rep(64 - #key)
    return (block:gsub(".", function(byte) return string.char(bxor(byte:byte(), mask)) end))
  end
  local inner, outer = padded(0x36), padded(0x5C)
  return function(data) return digest(outer .. digest(inner .. data)):sub(1, code.size) end
end

local MD4_SHIFTS = {{3, 7, 11, 19}, {3, 5, 9, 13}, {3, 9, 11, 15}}
local MD4_SECOND = {1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15, 4, 8, 12, 16}
local MD4_THIRD = {1, 9, 5, 13, 3, 11, 7, 15, 2, 10, 6, 14, 4, 12, 8, 16}

local function md4_block(w, a, b, c, d)
  for round, shifts in ipairs(MD4_SHIFTS) do
    for i = 1, 16 do
      local mixed
      if round == 1 then mixed = bxor(d, band(b, bxor(c, d))) + w[i]
      elseif round == 2 then
        mixed = bor(band(b, c), band(d, bor(b, c))) + w[MD4_SECOND[i]] + 0x5A827999
      else mixed = bxor(b, c, d) + w[MD4_THIRD[i]] + 0x6ED9EBA1 end
      a, b, c, d = d, rol(tobit(a + mixed), shifts[(i - 1) % 4 + 1]), b, c
    end
  end
  return a, b, c, d
end

function codes.md4(code, secret)
  if secret == "" then return nil, "the MD4 words are not in the preference " .. code.secret end
  if secret:find("^hex:") then secret = secret:sub(5):gsub(("."):rep(8), "%0,") end
  local words, sound = {}, true
  for word in secret:gmatch("[^,%s]+") do
    local digits = word:match("^0[xX](%x+)$") or word:match("^%x+$")
    sound = sound and digits and #digits <= 8
    words[#words + 1] = sound and tonumber(digits, 16)
  end
  if not sound or #words ~= 4 then return nil, "the MD4 words are four hex numbers, as A,B,C,D" end
  return function(data) return hash(words, md4_block, data, true):sub(1, code.size) end
end

return codes
