-- Everything that touches Wireshark: protocols, fields, expert infos, the tree and the columns.
local UDP = 3
local LONGEST_SUMMARY = 32
local NARROW = {[2] = "uint8", [4] = "uint16", [6] = "uint24"}
local GROUPS = {
  ["bad-length"] = expert.group.MALFORMED,
  ["bad-code"] = expert.group.CHECKSUM,
  ["not-verified"] = expert.group.CHECKSUM,
  snapped = expert.group.UNDECODED,
}
local NOTES = {["not-verified"] = true, snapped = true}

local function make_field(field)
  local kind, filter, label = field.type, field.filter, field.label
  if kind:find("int") then
    local display = field.digits and base.HEX or base.DEC
    return ProtoField[NARROW[field.digits] or kind](filter, label, display, field.names, nil, field.doc)
  end
  local ftype = ftypes[kind == "bool" and "BOOLEAN" or kind:upper()]
  return ProtoField.new(label, filter, ftype, nil, base.NONE, nil, field.doc)
end

local function add_value(codec, tree, range, item)
  local field = codec.fields[item.node.field]
  local kind, value = field.type, item.number or item.low
  if kind == "bytes" then return tree:add(field.made, range) end
  if kind == "string" then value = item.text
  elseif kind == "bool" then value = value ~= 0
  elseif kind == "uint64" then value = UInt64.new(item.low, item.high)
  elseif kind == "int64" then value = Int64.decode(UInt64.new(item.low, item.high):encode(true), true)
  end
  return tree:add(field.made, range, value)
end

local function add_details(codec, shown, range, item, is_whole)
  local node = item.node
  if node.unit then shown:append_text(" " .. node.unit) end
  -- Wireshark's own table of names cannot take keys this wide.
  if node.names and item.text and math.abs(item.number) >= 2 ^ 53 then
    shown:append_text(" (" .. item.text .. ")")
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
      item.shown = add_value(codec, tree, range, item)
      add_details(codec, item.shown, range, item, kept == tvb:reported_len())
    end
  end
end

local function brief(item)
  local text = item.text or item.data and values.hex(item.data)
    or item.node.kind == "real" and string.format("%.7g", item.number) or values.shown(item.number)
  if #text > LONGEST_SUMMARY then
    text = text:sub(1, LONGEST_SUMMARY):gsub("[\192-\255][\128-\191]*$", "") .. "..."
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
      content[#content + 1] = node.name .. "=" .. brief(item)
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

local function show(telegram, tvb, pinfo, tree)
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
  pinfo.cols.protocol:set(codec.codec:upper())
  if pinfo.port_type == UDP then
    pinfo.cols.info:set(summary(telegram, tvb:len()))
  else
    pinfo.cols.info:append(" " .. summary(telegram, tvb:len()))
    pinfo.cols.info:fence()
  end
end

local function payload_of(tvb)
  local kept = tvb:len()
  return kept > 0 and tvb:raw(0, kept) or "", math.min(tvb:reported_len() - kept, 65535)
end

local function flow_of(pinfo)
  if pinfo.port_type ~= UDP then return nil end
  local one = tostring(pinfo.src) .. " " .. pinfo.src_port
  local other = tostring(pinfo.dst) .. " " .. pinfo.dst_port
  return one < other and one .. " " .. other or other .. " " .. one
end

-- Wireshark asks each protocol in turn about the same payload; it is worked out once.
local last = {}

local function recognised(tvb, pinfo)
  local data, missing = payload_of(tvb)
  if last.frame ~= pinfo.number or last.data ~= data then
    local telegram = recognition.recognise(data, missing, flow_of(pinfo), pinfo.number, pinfo.visited)
    last = {frame = pinfo.number, data = data, telegram = telegram}
  end
  return last.telegram
end

local function declare(codec, proto)
  local fields, experts = {}, {}
  for index, field in ipairs(codec.fields) do
    field.made = make_field(field)
    fields[index] = field.made
  end
  codec.experts = {}
  for index, rule in ipairs(reader.RULES) do
    local filter = codec.name .. ".finding." .. rule:gsub("-", "_")
    local severity = NOTES[rule] and expert.severity.NOTE or expert.severity.ERROR
    experts[index] = ProtoExpert.new(filter, rule, GROUPS[rule] or expert.group.PROTOCOL, severity)
    codec.experts[rule] = experts[index]
  end
  proto.fields, proto.experts = fields, experts
  for name, doc in pairs(codec.secrets) do proto.prefs[name] = Pref.string(name, "", doc) end
  codec.proto, codec.preferences = proto, proto.prefs
end

local function register(codec)
  local proto = Proto(codec.name, codec.title)
  declare(codec, proto)
  for _, variant in ipairs(codec.variants) do setmetatable(variant, {__index = codec}) end
  function proto.init()
    last, codec.latest = {}, nil
    recognition.forget()
  end
  function proto.dissector(tvb, pinfo, tree)
    local data, missing = payload_of(tvb)
    local usual = reader.read(codec.variants[1], data, missing)
    show(reader.fit(codec, data, usual) or usual, tvb, pinfo, tree)
    return tvb:len()
  end
  DissectorTable.get("udp.port"):add_for_decode_as(proto)
  if not codec.recognisable then return end
  recognition.add(codec)
  local function heuristic(tvb, pinfo, tree)
    local telegram = recognised(tvb, pinfo)
    if not telegram or telegram.codec.name ~= codec.name then return false end
    last = {}
    show(telegram, tvb, pinfo, tree)
    return true
  end
  proto:register_heuristic("udp", heuristic)
  proto:register_heuristic("mqtt.topic", heuristic)
end

return {register = register}
