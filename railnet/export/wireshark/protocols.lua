-- Registers each codec with Wireshark: its protocol, fields, expert infos and dissectors.
local TCP, UDP = 2, 3
local NARROW = {[2] = "uint8", [4] = "uint16", [6] = "uint24"}
local GROUPS = {
  ["bad-stuffing"] = expert.group.MALFORMED,
  ["bad-length"] = expert.group.MALFORMED,
  ["bad-code"] = expert.group.CHECKSUM,
  ["not-verified"] = expert.group.CHECKSUM,
  snapped = expert.group.UNDECODED,
  skipped = expert.group.UNDECODED,
}
local SEVERITIES = {
  ["not-verified"] = expert.severity.NOTE,
  snapped = expert.severity.NOTE,
  skipped = expert.severity.WARN,
}

local function make_field(field)
  local kind, filter, label = field.type, field.filter, field.label
  if kind:find("int") then
    local display = field.digits and base.HEX or base.DEC
    return ProtoField[NARROW[field.digits] or kind](filter, label, display, field.names, nil, field.doc)
  end
  local ftype = ftypes[kind == "bool" and "BOOLEAN" or kind:upper()]
  return ProtoField.new(label, filter, ftype, nil, base.NONE, nil, field.doc)
end

local function payload_of(tvb)
  local kept = tvb:len()
  return kept > 0 and tvb:raw(0, kept) or "", math.min(tvb:reported_len() - kept, 65535)
end

local function way_of(pinfo)
  return table.concat({tostring(pinfo.src), pinfo.src_port, tostring(pinfo.dst), pinfo.dst_port}, " ")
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
    local pieces = recognition.recognise(data, missing, flow_of(pinfo), pinfo.number, pinfo.visited)
    last = {frame = pinfo.number, data = data, pieces = pieces}
  end
  return last.pieces
end

local function stream_codec(tvb, pinfo)
  if last.segment ~= pinfo.number then
    local codec = recognition.of_stream((payload_of(tvb)), way_of(pinfo), pinfo.visited)
    last = {segment = pinfo.number, codec = codec}
  end
  return last.codec
end

-- TCP gives the bytes that are left over again, with those that follow.
local function dissect_stream(codec, tvb, pinfo, tree)
  local pieces, rest = framing.cut_stream(codec, (payload_of(tvb)))
  display.show(codec, pieces, tvb, pinfo, tree)
  if rest < tvb:len() then
    pinfo.desegment_offset, pinfo.desegment_len = rest, DESEGMENT_ONE_MORE_SEGMENT
  end
end

local function dissect(codec, tvb, pinfo, tree)
  local data, missing = payload_of(tvb)
  local is_tcp = pinfo.port_type == TCP
  -- A message of MQTT, and a segment that TCP cannot reassemble, are read as datagrams.
  if is_tcp and missing == 0 and pinfo.can_desegment > 0 then
    return dissect_stream(codec, tvb, pinfo, tree)
  end
  local telegram = telegrams.decode(codec, data, missing)
  local may_split = not telegram.sound and missing == 0 and (pinfo.port_type ~= UDP or codec.framing.several)
  local pieces = may_split and framing.split(codec, data)
    or {{offset = 0, size = #data + missing, telegram = telegram}}
  display.show(codec, pieces, tvb, pinfo, tree, is_tcp)
end

local function declare(codec, proto)
  local fields, experts = {}, {}
  for index, field in ipairs(codec.fields) do
    field.made = make_field(field)
    fields[index] = field.made
  end
  codec.experts = {}
  for index, rule in ipairs({"skipped", table.unpack(telegrams.RULES)}) do
    local filter = codec.name .. ".finding." .. rule:gsub("-", "_")
    local severity = SEVERITIES[rule] or expert.severity.ERROR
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
    dissect(codec, tvb, pinfo, tree)
    return tvb:len()
  end
  DissectorTable.get("udp.port"):add_for_decode_as(proto)
  DissectorTable.get("tcp.port"):add_for_decode_as(proto)
  if not codec.recognisable then return end
  recognition.add(codec)
  local function heuristic(tvb, pinfo, tree)
    local pieces = recognised(tvb, pinfo)
    if not pieces or pieces[1].telegram.codec.name ~= codec.name then return false end
    last = {}
    display.show(codec, pieces, tvb, pinfo, tree, pinfo.port_type == TCP)
    return true
  end
  proto:register_heuristic("udp", heuristic)
  proto:register_heuristic("mqtt.topic", heuristic)
  proto:register_heuristic("tcp", function(tvb, pinfo, tree)
    if stream_codec(tvb, pinfo) ~= codec then return false end
    pinfo.conversation = proto
    dissect(codec, tvb, pinfo, tree)
    return true
  end)
end

return {register = register}
