-- Converts the bytes of one field to its value, with the rule and text of any finding.
local values = {}

local floor, format, char = math.floor, string.format, string.char
local WORD = 2 ^ 32
local NOT_VERIFIED = 2

function values.hex(data)
  return (data:gsub(".", function(byte) return format("%02x", byte:byte()) end))
end

function values.ordered(data, order)
  return order == "little" and data:reverse() or data
end

-- Up to 64 bits as two words, most significant first.
function values.words(data)
  local high, low = 0, 0
  for at = 1, #data do
    if at > #data - 4 then low = low * 256 + data:byte(at) else high = high * 256 + data:byte(at) end
  end
  return high, low
end

function values.bit_words(data, first, count)
  local high, low = 0, 0
  for at = first, first + count - 1 do
    local set = floor(data:byte(floor(at / 8) + 1) / 2 ^ (7 - at % 8)) % 2
    if at >= first + count - 32 then low = low * 2 + set else high = high * 2 + set end
  end
  return high, low
end

function values.shown(number)
  return format(number % 1 == 0 and math.abs(number) < 1e20 and "%.0f" or "%.14g", number)
end

function values.counted(count, noun)
  return values.shown(count) .. " " .. noun .. (count == 1 and "" or "s")
end

-- `data` has a byte for each bit.
function values.bit_text(data)
  return (data:gsub(".", {["\0"] = "0", ["\1"] = "1"}))
end

function values.message_name(item)
  local node = item.node
  return item.text or node.reserved and node.reserved[item.key] and "reserved"
    or node.open and "unknown" or "invalid"
end

function values.range_problem(node, number, verb, unit)
  local low, high = node.minimum, node.maximum
  local limit = low and not (number >= low) and "below the minimum of " .. values.shown(low)
    or high and not (number <= high) and "above the maximum of " .. values.shown(high)
  if not limit then return end
  local amount = values.shown(number) .. (unit and " " .. unit or "")
  return "out-of-range", format("%s %s %s, %s", node.name, verb, amount, limit)
end

local function key_hex(node, key)
  local digits = type(key) == "string" and key
    or format("%08x%08x", floor(key / WORD), floor(key % WORD))
  return "0x" .. digits:sub(-floor((node.bits + 3) / 4))
end

local function read_flags(node, item)
  local names, undefined = {}, false
  item.flags = {}
  for index = 0, node.bits - 1 do
    if floor((index < 32 and item.low or item.high) / 2 ^ (index % 32)) % 2 == 1 then
      item.flags[index] = true
      names[#names + 1] = node.flags[index] and node.flags[index].name or "bit" .. index
      undefined = undefined or not node.flags[index]
    end
  end
  item.text = "[" .. table.concat(names, ", ") .. "]"
  return undefined
end

local function integer_problem(node, item, undefined_flags)
  local key = item.key
  if node.const and key ~= node.const then
    return "bad-constant", ", not " .. key_hex(node, node.const)
  elseif not item.number then
    return "invalid-value", ", which is not BCD"
  elseif node.reserved and node.reserved[key] then
    return "reserved-value", ", which is reserved"
  elseif node.names and not node.names[key] and not (node.open or node.special) then
    return "invalid-value", ", which is not defined"
  elseif undefined_flags and not node.open then
    return "invalid-value", ", with bits that are undefined"
  elseif node.boolean and key > 1 then
    return "invalid-value", ", neither 0 nor 1"
  end
end

-- The number that BCD digits stand for, as two words; nil if one is above 9.
local function from_bcd(digits)
  if digits:find("%D") then return nil end
  local high, low = 0, 0
  for digit in digits:gmatch(".") do
    low = low * 10 + tonumber(digit)
    high, low = high * 10 + floor(low / WORD), floor(low % WORD)
  end
  return high, low
end

-- `key` is the exact raw value, in the form that the generated tables have it.
function values.integer(node, item, high, low)
  local number = high * WORD + low
  item.key = number < 2 ^ 53 and number or format("%08x%08x", high, low)
  item.high, item.low = high, low
  if node.bcd then
    high, low = from_bcd(format("%08x%08x", high, low))
    number = high and high * WORD + low
    item.high, item.low = high or item.high, low or item.low
  elseif node.signed and node.bits <= 32 and low >= 2 ^ (node.bits - 1) then
    number = low - 2 ^ node.bits
  elseif node.signed and node.bits > 32 and high >= 2 ^ (node.bits - 33) then
    number = (high - 2 ^ (node.bits - 32)) * WORD + low
    item.high = floor(high - 2 ^ (node.bits - 32) + WORD)
  end
  item.raw = number
  if node.scale and number then number = tonumber(format("%.9f", number * node.scale[1] + node.scale[2])) end
  item.number = number
  item.text = node.names and node.names[item.key]
    or node.boolean and number < 2 and tostring(number == 1)
    or not number and key_hex(node, item.key) or nil
  local rule, text = integer_problem(node, item, node.flags and read_flags(node, item))
  if rule then return rule, node.name .. " is " .. key_hex(node, item.key) .. text end
  if not item.text then return values.range_problem(node, number, "is", node.unit) end
end

function values.check(node, item, data)
  item.data, item.status = data, NOT_VERIFIED
  if node.order then item.high, item.low = values.words(data) end
end

function values.real(node, item, data)
  local exponent_bits = #data == 4 and 8 or 11
  local fraction_bits, bias = 8 * #data - 1 - exponent_bits, 2 ^ (exponent_bits - 1) - 1
  local _, exponent = values.bit_words(data, 1, exponent_bits)
  local high, low = values.bit_words(data, 1 + exponent_bits, fraction_bits)
  local fraction = (high * WORD + low) / 2 ^ fraction_bits
  local size = exponent == 0 and fraction * 2 ^ (1 - bias) or (1 + fraction) * 2 ^ (exponent - bias)
  if exponent > 2 * bias then size = fraction == 0 and math.huge or 0 / 0 end
  item.number = data:byte(1) >= 128 and -size or size
  return values.range_problem(node, item.number, "is", node.unit)
end

local function utf8_of(point)
  if point < 0x80 then return char(point) end
  local tail, room = "", 0x40
  while point >= room do
    tail, point, room = char(0x80 + point % 64) .. tail, floor(point / 64), floor(room / 2)
  end
  return char(256 - 2 * room + point) .. tail
end

-- Each of these gives the code point at `at`, or nothing, and the number of bytes it took.
local function next_utf8(_, data, at)
  local first = data:byte(at)
  if first < 0x80 then return first, 1 end
  local size = first < 0xE0 and 2 or first < 0xF0 and 3 or 4
  local point = first % floor(2 ^ (7 - size))
  for index = at + 1, at + size - 1 do point = point * 64 + (data:byte(index) or 0) % 64 end
  if utf8_of(point) ~= data:sub(at, at + size - 1) then return nil, 1 end
  return point, size
end

local function next_unit(node, data, at)
  local size = node.encoding:find("16") and 2 or 4
  local function unit(start)
    local bytes = data:sub(start, start + size - 1)
    if node.encoding:find("le") then bytes = bytes:reverse() end
    return #bytes == size and select(2, values.words(bytes)) or math.huge
  end
  local first, second = unit(at), unit(at + size)
  if size == 2 and first >= 0xD800 and first < 0xDC00 and second >= 0xDC00 and second < 0xE000 then
    return 0x10000 + (first - 0xD800) * 0x400 + second - 0xDC00, 4
  end
  return first, size
end

local function next_byte(node, data, at)
  local point = node.characters[data:byte(at)]
  return point == nil and data:byte(at) or point, 1
end

local function escaped(data)
  return (values.hex(data):gsub("..", "\\x%0"))
end

local function decode_text(node, data)
  if node.encoding == "bits" then return values.bit_text(data), true end
  if node.encoding == "bcd" then
    local digits = values.hex(data):gsub("f+$", "")
    return digits, not digits:find("%D")
  end
  local following = node.characters and next_byte or node.encoding == "utf-8" and next_utf8
    or next_unit
  local pad = node.pad
  while pad and #data >= #pad and data:sub(-#pad) == pad do data = data:sub(1, -#pad - 1) end
  local parts, at, sound = {}, 1, true
  while at <= #data do
    local point, size = following(node, data, at)
    if not point or point > 0x10FFFF or (point >= 0xD800 and point < 0xE000) then
      parts[#parts + 1], sound = escaped(data:sub(at, at + size - 1)), false
    elseif point < 0x20 or (point >= 0x7F and point < 0xA0) then
      parts[#parts + 1] = escaped(char(point))
    else
      parts[#parts + 1] = utf8_of(point)
    end
    at = at + size
  end
  -- For an encoding such as Shift JIS only single bytes are known, so the rest is not checked.
  return table.concat(parts), sound or node.partial
end

function values.blob(node, item, data)
  local sound = true
  item.data = data
  if node.encoding then item.text, sound = decode_text(node, data) end
  if node.const and data ~= node.const then
    local text = format("%s is %s, not %s", node.name, values.hex(data), values.hex(node.const))
    return "bad-constant", text
  end
  if not sound then return "invalid-value", node.name .. " is not " .. node.encoding .. " text" end
  return values.range_problem(node, #data, "is", node.encoding == "bits" and "bits" or "bytes")
end

return values
