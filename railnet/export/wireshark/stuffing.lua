-- Undoes byte stuffing, as railnet/wire/fields/stuffing.py does.
-- A reading has the plain `data`, and `escaped[offset]` for each byte that took two on the wire.
local function fault_text(stuffing, byte, following)
  if byte ~= stuffing.escape then return ("0x%02x is not escaped"):format(byte) end
  local after = following and ("0x%02x"):format(following) or "nothing"
  return ("the escape 0x%02x is followed by %s"):format(byte, after)
end

local function unstuff(stuffing, wire, stop)
  local reading, at = {escaped = {}}, stuffing.head + 1
  local parts = {wire:sub(1, stuffing.head)}
  while at <= stop do
    local byte, following = wire:byte(at), at < stop and wire:byte(at + 1) or nil
    if byte == stuffing.escape and stuffing.read[following] then
      reading.escaped[stuffing.head + #parts - 1] = true
      byte, at = stuffing.read[following], at + 1
    elseif stuffing.sent[byte] and not reading.fault then
      reading.fault = fault_text(stuffing, byte, following)
    end
    parts[#parts + 1], at = string.char(byte), at + 1
  end
  reading.data = table.concat(parts) .. wire:sub(at)
  return reading
end

-- Each way to undo the stuffing, with the way that it is sent first.
local function readings(stuffing, wire)
  if not stuffing then return {{data = wire}} end
  local stop = math.max(#wire - stuffing.tail, 0)
  local found = {unstuff(stuffing, wire, stop)}
  if stuffing.unescaped and stop - stuffing.unescaped_size >= stuffing.head then
    local other = unstuff(stuffing, wire, stop - stuffing.unescaped_size)
    if other.data ~= found[1].data or other.fault ~= found[1].fault then
      other.needs_code = true
      table.insert(found, stuffing.sends_unescaped and 1 or 2, other)
    end
  end
  return found
end

-- Give the items the offsets and sizes that they have on the wire.
local function place_on_wire(reading, items)
  if not (reading.escaped and next(reading.escaped)) then return end
  local on_wire = {[0] = 0}
  for offset = 1, #reading.data do
    on_wire[offset] = on_wire[offset - 1] + (reading.escaped[offset - 1] and 2 or 1)
  end
  local function move(parent)
    for _, item in ipairs(parent) do
      item.offset, item.size = on_wire[item.offset], on_wire[item.offset + item.size] - on_wire[item.offset]
      move(item)
    end
  end
  move(items)
end

return {readings = readings, place_on_wire = place_on_wire}
