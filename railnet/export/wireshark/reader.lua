-- Decodes any bytes into a tree of items, with findings for what is wrong.
-- It must give the same fields and findings as the general decoder in railnet/wire/general.
-- A scope holds the items of one mapping, by name and in order.
-- A step gives false once it is not known where the next field starts.
local Reader = {}
Reader.__index = Reader

local RULES = {
  "bad-head", "bad-length", "bad-code", "bad-constant", "invalid-value", "reserved-value",
  "out-of-range", "not-verified", "snapped",
}
local BAD, GOOD, NOT_VERIFIED = 0, 1, 2

local function bytes(count)
  return values.shown(count) .. (count == 1 and " byte" or " bytes")
end

function Reader:report(item, rule, text)
  if rule then self.findings[#self.findings + 1] = {rule = rule, text = text, item = item} end
end

function Reader:has(rule)
  for _, finding in ipairs(self.findings) do
    if finding.rule == rule then return true end
  end
  return false
end

function Reader:add(parent, node, offset)
  local item = {node = node, offset = offset, size = self.at - offset}
  parent[#parent + 1] = item
  return item
end

function Reader:take(size, name, stop)
  if size < 0 or size > stop - self.at then
    local text = name .. " needs " .. bytes(size) .. ", with " .. stop - self.at .. " left"
    self:report(nil, "bad-length", text)
    return nil
  end
  local start = self.at
  self.at = start + math.floor(size)
  return self.data:sub(start + 1, self.at)
end

function Reader:left_over(stop)
  if self.at < stop then
    self:report(nil, "bad-length", bytes(stop - self.at) .. " left over")
    self.at = stop
  end
end

local function amount(size, scope)
  if type(size) == "number" then return size end
  return scope[size.field] and scope[size.field].number - size.adjust
end

function Reader:record(node, scope, parent, start, convert, ...)
  local item = self:add(parent, node, start)
  scope[node.name] = item
  local rule, text = convert(node, item, ...)
  scope[#scope + 1] = item
  if rule and node.selects and self.attempts > 0 then return false end
  self:report(item, rule == "bad-constant" and node.is_head and "bad-head" or rule, text)
  self.foreign = self.foreign or rule and node.is_head and (node.const or node.names)
  return true
end

-- The last field that is marked as the message names a telegram or a list item.
local function message_of(scope)
  for index = #scope, 1, -1 do
    local item, node = scope[index], scope[index].node
    if node.role == "message" then
      return item.text or node.reserved and node.reserved[item.key] and "reserved"
        or node.open and "unknown" or "invalid", item
    end
  end
end

local function keep_code(node, item, data)
  item.data, item.status = data, NOT_VERIFIED
  if node.order then item.high, item.low = values.words(data) end
end

function Reader:single(node, scope, parent, stop)
  local start, size = self.at, node.fixed_size
  if node.size then size = amount(node.size, scope) else size = size or stop - start end
  local data = size and self:take(size, node.name, stop)
  if not data then return false end
  data = values.ordered(data, node.order)
  if node.kind == "integer" then
    return self:record(node, scope, parent, start, values.integer, values.words(data))
  end
  return self:record(node, scope, parent, start, values[node.kind] or keep_code, data)
end

function Reader:bits(node, scope, parent, stop)
  local start, first = self.at, 0
  local data = self:take(node.fixed_size, node.members[1].name, stop)
  if not data then return false end
  data = values.ordered(data, node.order)
  for _, member in ipairs(node.members) do
    local high, low = values.bit_words(data, first, member.bits)
    if not self:record(member, scope, parent, start, values.integer, high, low) then return false end
    first = first + member.bits
  end
  return true
end

function Reader:switch(node, scope, parent, stop, exact)
  local layer = scope[node.on] and node.cases[scope[node.on].key] or node.otherwise
  return layer ~= nil and self:layer(layer, scope, parent, stop, exact)
end

function Reader:layer(layer, scope, parent, stop, exact)
  local start = self.at
  if layer.size then
    local size, name = amount(layer.size, scope), layer.nodes[1].name
    if not (size and self:take(size, name == "" and "the layer" or name, stop)) then return false end
    self.at, stop, exact = start, self.at, true
  end
  if layer.fallback then return self:attempt(layer, scope, parent, stop) end
  if layer.name == "" or #layer.nodes == 0 then return self:row(layer, scope, parent, stop, exact) end
  local group = self:add(parent, layer, start)
  local found = self:row(layer, scope, group, stop, exact)
  group.label, group.size = layer.name, self.at - start
  return found
end

-- Read the layer's nodes; if they do not fit, forget them and read plain bytes.
function Reader:attempt(layer, scope, parent, stop)
  local start, findings, fields, items = self.at, self.findings, #scope, #parent
  self.findings, self.attempts = {}, self.attempts + 1
  local fits = self:filled(layer.nodes[1], scope, parent, stop) and not self:has("bad-length")
  for _, finding in ipairs(fits and self.findings or {}) do findings[#findings + 1] = finding end
  self.findings, self.attempts = findings, self.attempts - 1
  if fits then return true end
  self.at = start
  while #parent > items do parent[#parent] = nil end
  while #scope > fields do scope[table.remove(scope).node.name] = nil end
  return self:single(layer.fallback, scope, parent, stop)
end

function Reader:list(node, scope, parent, stop)
  local count = node.count and amount(node.count, scope)
  if node.count and not count then return false end
  local group, found, read, messages = self:add(parent, node, self.at), true, 0, {}
  while found and (count and read < count or not count and self.at < stop) do
    local entry = node.scalar and group or self:add(group, node.item, self.at)
    local inner = {}
    found = self:row(node.item, inner, entry, stop, false)
    local message = message_of(inner)
    messages[#messages + 1] = message
    entry.label = node.name .. "[" .. read .. "]" .. (message and " " .. message or "")
    entry.size = self.at - entry.offset
    read = read + 1
  end
  group.text = #group .. (#group == 1 and " item" or " items")
  group.label, group.size = node.name .. ": " .. group.text, self.at - group.offset
  if messages[1] then group.text = table.concat(messages, ",") end
  scope[#scope + 1] = group
  if found then self:report(group, values.range_problem(node, count or read, "has", "items")) end
  return found
end

function Reader:node(node, ...)
  return (Reader[node.kind] or Reader.single)(self, node, ...)
end

function Reader:filled(node, scope, parent, stop)
  local found = self:node(node, scope, parent, stop, true)
  if found then self:left_over(stop) end
  return found
end

function Reader:row(layer, scope, parent, stop, exact)
  local starts = {}
  for index, node in ipairs(layer.nodes) do
    starts[index] = self.at
    if exact and node.tail then
      -- What follows is found from the end, so the check code is read whatever happens here.
      local anchor = math.max(self.at, stop - node.tail)
      self:filled(node, scope, parent, anchor)
      self.at = anchor
    elseif not self:node(node, scope, parent, stop, false) then
      if exact then self:verify(layer, scope, {starts[1], [#layer.nodes + 1] = stop}) end
      return false
    end
  end
  if layer.size then self:left_over(stop) end
  starts[#layer.nodes + 1] = self.at
  self:verify(layer, scope, starts)
  return true
end

function Reader:verify(layer, scope, starts)
  for index, node in ipairs(layer.nodes) do
    for _, field in ipairs(node.members or {node}) do
      local over, item = field.over, scope[field.name]
      local first, last = over and starts[over[1]], over and starts[over[2] + 1]
      if item and first and last then
        if field.kind == "integer" then
          self:verify_length(field, item, last - first)
        elseif starts[index] then
          self:verify_code(field, item, self.data:sub(first + 1, last))
        end
      end
    end
  end
end

function Reader:verify_length(field, item, actual)
  local declared = item.number - field.adjust
  if declared ~= actual then
    local text = field.name .. " says " .. bytes(declared) .. ", but there are " .. actual
    table.insert(self.findings, 1, {rule = "bad-length", text = text, item = item})
    self.foreign = self.foreign or field.is_head and actual == #self.data
  end
end

local function prepare(code, secret)
  if code.prepared_for ~= secret then
    local function lacking() return nil, "this dissector has no " .. code.algorithm end
    local make = codes[code.algorithm] or lacking
    code.compute, code.why_not = make(code, secret ~= "" and secret or code.example or "")
    code.prepared_for = secret
  end
  return code.compute, code.why_not
end

function Reader:verify_code(check, item, covered)
  local code, codec = check.code, self.codec
  local secret = code.secret and codec.preferences[code.secret] or ""
  local compute, why_not = prepare(code, secret)
  local expected = compute and compute(covered)
  if expected == item.data then
    -- Long enough that other traffic does not match it by chance.
    item.status, self.proven = GOOD, self.proven or code.size >= 4
  elseif not compute or (code.secret and secret == "" and not code.is_public) then
    why_not = why_not or "no key was given in the preference " .. codec.name .. "." .. code.secret
    self:report(item, "not-verified", check.name .. " not verified: " .. why_not)
  else
    -- The right MAC is not shown: output is passed around more freely than keys are.
    local text = code.secret and " does not match the content"
      or " is 0x" .. values.hex(item.data) .. ", should be 0x" .. values.hex(expected)
    item.status = BAD
    self:report(item, "bad-code", check.name .. text)
  end
end

-- For a frame cut by the snap length, keep only the fields that were captured.
function Reader:forget_after(kept)
  local function is_whole(item) return item and item.offset + item.size <= kept end
  local findings = self.findings
  self.findings = {}
  for _, finding in ipairs(findings) do
    if is_whole(finding.item) and finding.rule ~= "bad-length" and not finding.item.status then
      self.findings[#self.findings + 1] = finding
    end
  end
  self:report(nil, "snapped", "the capture kept only the first " .. bytes(kept))
  if not is_whole(select(2, message_of(self.scope))) then self.message = "unknown" end
end

local function read(codec, data, missing)
  local self = setmetatable({codec = codec, at = 0, findings = {}, items = {}, attempts = 0}, Reader)
  self.data, self.scope = data .. ("\0"):rep(missing), {}
  local found = self:filled(codec.layout, self.scope, self.items, #self.data)
  self.message = message_of(self.scope) or found and "telegram" or "invalid"
  if missing > 0 then self:forget_after(#data) end
  local sorted = {}
  for _, rule in ipairs(RULES) do
    for _, finding in ipairs(self.findings) do
      if finding.rule == rule then sorted[#sorted + 1] = finding end
    end
  end
  self.findings, self.sound = sorted, not sorted[1] or sorted[1].rule == "not-verified"
  return self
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

return {read = read, fit = fit, RULES = RULES}
