-- Finds the codec of a payload from its content, and from what its UDP flow carried before.
local candidates = {}
local flows, by_flow = {}, {}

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
  local mended = reader.read(codec.variants[1], data, 0)
  return mended.proven and #mended.findings == 0
end

local function by_content(data, missing)
  local fitted, headed
  for _, codec in ipairs(candidates) do
    if has_signature(codec, data) then
      local telegram = reader.read(codec.variants[1], data, missing)
      if telegram.sound then return telegram end
      fitted = fitted or reader.fit(codec, data, telegram)
      headed = headed or codec.telling and telegram or nil
    end
  end
  if fitted then return fitted end
  -- This comes before the heads: one flipped bit can turn one codec's head into another's.
  for _, codec in ipairs(candidates) do
    if missing == 0 and codec.sealed and only_head_damaged(codec, data) then
      return reader.read(codec.variants[1], data, 0)
    end
  end
  return headed
end

-- `flow` is nil where unrelated messages share a connection, as in MQTT.
local function recognise(data, missing, flow, frame, visited)
  local telegram = by_content(data, missing)
  if flow and not visited then
    local rule = telegram and telegram.findings[1] and telegram.findings[1].rule
    if not telegram then
      by_flow[frame] = flows[flow] -- Kept, since Wireshark comes back to frames in any order.
    elseif rule ~= "bad-head" and rule ~= "bad-length" then
      flows[flow] = telegram.codec
    end
  end
  return telegram or flow and by_flow[frame] and reader.read(by_flow[frame], data, missing)
end

return {
  recognise = recognise,
  add = function(codec) candidates[#candidates + 1] = codec end,
  forget = function() flows, by_flow = {}, {} end,
}
