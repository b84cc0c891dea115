-- Puts telegrams into Wireshark's tree and columns.
local LONGEST_SUMMARY, LONGEST_MESSAGE_LIST = 32, 120

local function add_value(codec, tvb, tree, range, item)
  local node = item.node
  local is_special = node.special_field and node.names[item.key]
  local field = codec.fields[is_special and node.special_field or node.field]
  local kind, value = field.type, is_special and item.raw or item.number or item.low
  if kind == "bytes" then
    -- Stuffing, a terminator or a bit stream makes the value shorter than its place.
    return tree:add(field.made, tvb(item.offset, #item.data), item.data):set_len(item.size)
  end
  if kind == "string" then value = item.text
  elseif kind == "bool" then value = value ~= 0
  elseif kind == "uint64" then value = UInt64.new(item.low, item.high)
  elseif kind == "int64" then value = Int64.decode(UInt64.new(item.low, item.high):encode(true), true)
  end
  return tree:add(field.made, range, value)
end

local function add_details(codec, shown, range, item, is_whole)
  local node = item.node
  if node.unit and not (node.special and item.text) then shown:append_text(" " .. node.unit) end
  -- Wireshark's own table of names cannot take keys this wide, nor digits that are not BCD.
  if node.bcd and not item.raw or node.names and item.text and math.abs(item.raw) >= 2 ^ 53 then
    shown:append_text(" (" .. item.text .. ")")
  end
  if item.message_field then
    shown:add(codec.fields[item.message_field].made, range, values.message_name(item)):set_generated()
  end
  if node.flags then
    shown:append_text(" " .. item.text)
    for index = 0, node.bits - 1 do
      local flag = node.flags[index]
      if flag then shown:add(codec.fields[flag.field].made, range, item.flags[index] == true) end
    end
  end
  if item.status and is_whole then
    local field = codec.fields[node.status_field]
    shown:append_text(" [" .. field.names[item.status] .. "]")
    shown:add(field.made, range, item.status):set_generated()
  end
end

local function add_items(codec, tvb, tree, items)
  local kept = tvb:len()
  for _, item in ipairs(items) do
    if item.label and item.offset <= kept then
      local range = tvb(item.offset, math.min(item.size, kept - item.offset))
      -- A layer named like the protocol around it would only add a level.
      local is_top = item.node == codec.layout
      item.shown = is_top and item.label == codec.codec and tree or tree:add(range, "")
      if item.shown ~= tree then item.shown:set_text(item.label) end
      add_items(codec, tvb, item.shown, item)
    elseif item.offset + item.size <= kept then
      local range = tvb(item.offset, item.size)
      item.shown = add_value(codec, tvb, tree, range, item)
      add_details(codec, item.shown, range, item, kept == tvb:reported_len())
    end
  end
end

local function brief(item)
  local text = item.text or item.data and values.hex(item.data)
    or item.node.kind == "real" and string.format("%.7g", item.number) or values.shown(item.number)
  local longest = item.node.message_field and LONGEST_MESSAGE_LIST or LONGEST_SUMMARY
  if #text > longest then
    text = text:sub(1, longest):gsub("[\192-\255][\128-\191]*$", "") .. "..."
  end
  return item.node.encoding and '"' .. text .. '"' or text
end

local function summary(telegram, kept)
  local words, roles, content, told = {telegram.message}, {}, {}, {}
  for _, item in ipairs(telegram.scope) do
    local node = item.node
    local is_captured = item.offset + item.size <= kept
    if is_captured and node.role then
      roles[node.role] = brief(item)
    elseif is_captured and node.summary then
      local is_empty = node.message_field and #item == 0
      content[#content + 1] = not is_empty and node.name .. "=" .. brief(item) or nil
    end
  end
  if roles.source and roles.destination then
    words[#words + 1] = roles.source .. " > " .. roles.destination
  else
    words[#words + 1] = roles.source and "from " .. roles.source
      or roles.destination and "to " .. roles.destination
  end
  words[#words + 1] = roles.sequence and "seq=" .. roles.sequence
  for _, finding in ipairs(telegram.findings) do
    words[#words + 1] = not told[finding.rule] and "[" .. finding.rule .. "]" or nil
    told[finding.rule] = true
  end
  for _, word in ipairs(content) do words[#words + 1] = word end
  return table.concat(words, " ")
end

local function add_telegram(telegram, tvb, tree)
  local codec = telegram.codec
  local root = tree:add(codec.proto, tvb(0, tvb:len()))
  -- Most of the time goes into the tree, which a plain listing never looks at.
  if tree:referenced(codec.proto.dissector) then
    if codec.options then root:append_text(" (" .. codec.options .. ")") end
    root:add(codec.fields[codec.message_field].made, tvb(0, 0), telegram.message):set_generated()
    add_items(codec, tvb, root, telegram.items)
  end
  for _, finding in ipairs(telegram.findings) do
    local at = finding.item and finding.item.shown or root
    at:add_proto_expert_info(codec.experts[finding.rule], finding.rule .. ": " .. finding.text)
  end
  return summary(telegram, tvb:len())
end

local function bytes_of(piece, tvb)
  if piece.data then return ByteArray.new(values.hex(piece.data)):tvb("With its opening flag") end
  local is_all = piece.offset == 0 and piece.size >= tvb:len()
  return is_all and tvb or tvb(piece.offset, piece.size):tvb()
end

local function add_skipped(codec, tvb, tree)
  local text = values.counted(tvb:len(), "byte") .. " skipped"
  local root = tree:add(codec.proto, tvb())
  root:add_proto_expert_info(codec.experts.skipped, "skipped: no telegram was found in these bytes")
  return "[" .. text .. "]"
end

-- `is_inside` keeps what another protocol, such as MQTT, has put in the Info column.
local function show(codec, pieces, tvb, pinfo, tree, is_inside)
  local texts = {}
  for index, piece in ipairs(pieces) do
    local own = bytes_of(piece, tvb)
    texts[index] = piece.telegram and add_telegram(piece.telegram, own, tree) or add_skipped(codec, own, tree)
  end
  if #texts == 0 then return end
  pinfo.cols.protocol:set(codec.codec:upper())
  if is_inside then
    pinfo.cols.info:append(" " .. table.concat(texts, "; "))
    pinfo.cols.info:fence()
  else
    pinfo.cols.info:set(table.concat(texts, "; "))
  end
end

return {show = show}
