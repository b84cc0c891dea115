-- Decodes any bytes as one telegram. The result is the `reader` that read them.
local RULES = {
  "bad-head", "bad-stuffing", "bad-length", "bad-code", "bad-constant", "invalid-value",
  "reserved-value", "out-of-range", "not-verified", "snapped",
}

local function last_direction(codec)
  return codec.has_direction and 1 or 0
end

-- For a frame cut by the snap length, keep only the fields that were captured.
local function forget_after(telegram, kept)
  local function is_whole(item) return item and item.offset + item.size <= kept end
  local findings = telegram.findings
  telegram.findings = {}
  for _, finding in ipairs(findings) do
    if is_whole(finding.item) and finding.rule ~= "bad-length" and not finding.item.status then
      table.insert(telegram.findings, finding)
    end
  end
  telegram:report(nil, "snapped", "the capture kept only the first " .. values.counted(kept, "byte"))
  if not is_whole(select(2, reader.message_of(telegram.scope))) then telegram.message = "unknown" end
end

local function parse(codec, reading, direction)
  local telegram = reader.new(codec, reading.data, direction)
  telegram:report(nil, reading.fault and "bad-stuffing", reading.fault)
  local found = telegram:filled(codec.layout, telegram.scope, telegram.items, #reading.data)
  telegram.message = reader.message_of(telegram.scope) or found and "telegram" or "invalid"
  stuffing.place_on_wire(reading, telegram.items)
  return telegram
end

-- Wrong lengths weigh most, then errors, then other findings.
local function misfit(telegram)
  local weight = telegram:has("bad-length") and 2 ^ 40 or 0
  for _, finding in ipairs(telegram.findings) do
    weight = weight + (finding.rule == "not-verified" and 1 or 2 ^ 20)
  end
  return weight
end

-- Where the stuffing or the direction can be taken in two ways, the one that fits best is kept.
local function best_reading(codec, wire)
  local readings, best = stuffing.readings(codec.stuffing, wire), nil
  for direction = 0, last_direction(codec) do
    for _, reading in ipairs(readings) do
      local telegram = parse(codec, reading, direction)
      if not reading.needs_code or telegram.scope[codec.stuffing.unescaped] then
        if #telegram.findings == 0 then return telegram end
        if not best or misfit(telegram) < misfit(best) then best = telegram end
      end
    end
  end
  return best
end

local function read(codec, data, missing)
  local telegram = best_reading(codec, data .. ("\0"):rep(missing))
  if missing > 0 then forget_after(telegram, #data) end
  local sorted = {}
  for _, rule in ipairs(telegram.findings[1] and RULES or {}) do
    for _, finding in ipairs(telegram.findings) do
      if finding.rule == rule then sorted[#sorted + 1] = finding end
    end
  end
  telegram.findings, telegram.sound = sorted, not sorted[1] or sorted[1].rule == "not-verified"
  return telegram
end

-- Decode with the variant that suits the payload best; nil if none does.
local function fit(codec, data, usual)
  if usual.sound then return usual end
  if #codec.variants == 1 or usual.foreign or usual:has("snapped") then return nil end
  local best = codec.latest and read(codec.latest, data, 0)
  if best and best.sound then return best end
  best = nil
  for _, variant in ipairs(codec.variants) do
    local telegram = read(variant, data, 0)
    local faults = best and #telegram.findings - #best.findings or -1
    local is_better = faults < 0 or faults == 0 and variant.checked > best.codec.checked
    if is_better and not telegram:has("bad-length") then best = telegram end
  end
  codec.latest = best and best.codec or codec.latest
  return best
end

local function decode(codec, data, missing)
  local usual = read(codec.variants[1], data, missing)
  return fit(codec, data, usual) or usual
end

-- The sizes that the fields give a telegram at the start of `data`, and whether one is cut short.
local function sizes(codec, data)
  local found, is_cut_short, variant = {}, false, codec.variants[1]
  for direction = 0, last_direction(variant) do
    local start = reader.new(variant, data, direction)
    if start:node(variant.layout, start.scope, start.items, #data, false) then
      found[#found + 1] = start.at
    else
      is_cut_short = is_cut_short or start.is_cut_short
    end
  end
  return found, is_cut_short
end

return {read = read, fit = fit, decode = decode, sizes = sizes, RULES = RULES}
