-- Compares lengths and check codes with the bytes that they cover.
local BAD, GOOD = 0, 1

local function verify_length(reader, field, item, positions)
  if not item.number then return end -- It is not BCD, and a finding says so.
  local declared, step = item.number - field.adjust, field.counts_bits and 1 or reader.step
  if declared * step == positions then return end
  local actual = positions % step == 0 and values.shown(positions / step) or positions .. " bits"
  local says = values.counted(declared, field.counts_bits and "bit" or "byte")
  local text = field.name .. " says " .. says .. ", but there are " .. actual
  table.insert(reader.findings, 1, {rule = "bad-length", text = text, item = item})
  reader.foreign = reader.foreign or field.is_head and positions == #reader.data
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

local function inverse(byte)
  return string.char(255 - byte:byte())
end

local function covered(reader, check, item, first, last)
  local data, at = reader.data:sub(first + 1, last), item.offset - first
  if check.itself and at >= 0 and at < #data then
    local blank = ("\0"):rep(check.itself == "zero" and item.size or 0)
    data = data:sub(1, at) .. blank .. data:sub(at + item.size + 1)
  end
  return check.inverted and data:gsub(".", inverse) or data
end

local function verify_code(reader, check, item, data)
  local code, codec = check.code, reader.codec
  local secret = code.secret and codec.preferences[code.secret] or ""
  local compute, why_not = prepare(code, secret)
  item.expected = compute and compute(data)
  if item.expected == item.data then
    -- Long enough that other traffic does not match it by chance.
    item.status, reader.proven = GOOD, reader.proven or code.size >= 4
    reader.verified_bits = (reader.verified_bits or 0) + 8 * code.size
  elseif not compute or (code.secret and secret == "" and not code.is_public) then
    why_not = why_not or "no key was given in the preference " .. codec.name .. "." .. code.secret
    reader:report(item, "not-verified", check.name .. " not verified: " .. why_not)
  else
    -- The right MAC is not shown: output is passed around more freely than keys are.
    local text = code.secret and " does not match the content"
      or " is 0x" .. values.hex(item.data) .. ", should be 0x" .. values.hex(item.expected)
    item.status = BAD
    reader:report(item, "bad-code", check.name .. text)
  end
end

-- A span may reach into the layers around its field, so it waits for the one that holds its end.
local function close_row(reader, layer, scope)
  local rows = reader.rows
  for _, node in ipairs(layer.nodes) do
    for _, field in ipairs(node.members or {node}) do
      if field.over and field.kind ~= "padding" then
        local last = rows[#rows - field.over.last_up]
        last[#last + 1] = {field = field, first = rows[#rows - field.over.first_up]}
      end
    end
  end
  local row = table.remove(rows)
  for _, span in ipairs(row) do
    local field, item = span.field, scope[span.field.name]
    local first, last = span.first.starts[field.over.first], row.starts[field.over.last + 1]
    if item and first and last then
      if field.kind == "integer" then
        verify_length(reader, field, item, last - first)
      else
        verify_code(reader, field, item, covered(reader, field, item, first, last))
      end
    end
  end
end

return {close_row = close_row}
