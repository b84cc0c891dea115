-- Finds the codec of a payload from its content, and from what its UDP flow carried before.
local STREAM_BYTES, STREAM_SEGMENTS = 1024, 256
local candidates = {}
local flows, by_flow, streams = {}, {}, {}

local function has_signature(codec, data)
  for _, mark in ipairs(codec.signature) do
    if data:sub(mark[1] + 1, mark[1] + #mark[2]) ~= mark[2] then return false end
  end
  return true
end

local function only_head_damaged(codec, data)
  for _, mark in ipairs(codec.signature) do
    data = data:sub(1, mark[1]) .. mark[2] .. data:sub(mark[1] + #mark[2] + 1)
  end
  local mended = telegrams.read(codec.variants[1], data, 0)
  return mended.proven and #mended.findings == 0
end

local function by_content(data, missing)
  local fitted, headed
  for _, codec in ipairs(candidates) do
    if has_signature(codec, data) and (codec.signature[1] or framing.has_head(codec, data, 0)) then
      local telegram = telegrams.read(codec.variants[1], data, missing)
      if telegram.sound then return telegram end
      fitted = fitted or telegrams.fit(codec, data, telegram)
      headed = headed or codec.telling and telegram or nil
    end
  end
  if fitted then return fitted end
  -- This comes before the heads: one flipped bit can turn one codec's head into another's.
  for _, codec in ipairs(candidates) do
    if missing == 0 and codec.sealed and only_head_damaged(codec, data) then
      return telegrams.read(codec.variants[1], data, 0)
    end
  end
  return headed
end

local function several(data)
  for _, codec in ipairs(candidates) do
    local pieces = codec.framing.several and framing.split(codec, data)
    if pieces then return pieces end
  end
end

-- Gives the pieces of a datagram. `flow` is nil where unrelated messages share a connection, as
-- in MQTT.
local function recognise(data, missing, flow, frame, visited)
  local telegram = by_content(data, missing)
  local pieces = missing == 0 and not (telegram and telegram.sound) and several(data)
  if pieces then telegram = pieces[1].telegram end
  if flow and not visited then
    local rule = telegram and telegram.findings[1] and telegram.findings[1].rule
    if not telegram then
      by_flow[frame] = flows[flow] -- Kept, since Wireshark comes back to frames in any order.
    elseif rule ~= "bad-head" and rule ~= "bad-length" then
      flows[flow] = telegram.codec
    end
  end
  telegram = telegram or flow and by_flow[frame] and telegrams.read(by_flow[frame], data, missing)
  return pieces or telegram and {{offset = 0, size = #data + missing, telegram = telegram}}
end

-- The codec of one direction of a TCP connection, from its first bytes, however they are cut.
local function of_stream(data, way, visited)
  local seen = streams[way] or {data = "", segments = 0}
  streams[way] = seen
  if seen.codec or visited or not seen.data then return seen.codec end
  -- The first segment is kept whole, as it may be one long telegram.
  seen.data = seen.segments == 0 and data or (seen.data .. data):sub(1, 2 * STREAM_BYTES)
  seen.segments = seen.segments + 1
  for _, codec in ipairs(candidates) do
    seen.codec = seen.codec or framing.is_carried(codec, seen.data) and codec or nil
  end
  local is_spent = #seen.data >= STREAM_BYTES and seen.segments > 1 or seen.segments >= STREAM_SEGMENTS
  if seen.codec or is_spent then seen.data = nil end
  return seen.codec
end

return {
  recognise = recognise,
  of_stream = of_stream,
  add = function(codec) candidates[#candidates + 1] = codec end,
  forget = function() flows, by_flow, streams = {}, {}, {} end,
}
