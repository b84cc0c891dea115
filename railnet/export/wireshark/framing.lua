-- Cuts a stream or a datagram into telegrams. `codec.framing` comes from railnet/framing.
-- Offsets count from 0. A piece is {offset, size, telegram}; skipped bytes have no telegram.
-- Evidence is in bits: random bytes are as valid once in 2^evidence tries.
local AFTER_NOISE, AT_START, ANYWHERE = 20, 24, 32
local MAX_TRIES = 256

local function has_head(codec, data, at)
  for _, mark in ipairs(codec.framing.head) do
    local byte = data:sub(at + mark[1] + 1, at + mark[1] + 1)
    if not mark[2]:find(byte, 1, true) then return false end -- A byte yet to come matches.
  end
  return true
end

-- The first offset from `at` on where a telegram may start, or else the end of the data.
local function next_head(codec, data, at)
  local mark = codec.framing.head[1]
  if not mark then return at end
  mark.class = mark.class or "[" .. mark[2]:gsub("%W", "%%%0") .. "]"
  while at < #data do
    local found = data:find(mark.class, at + mark[1] + 1)
    at = found and found - 1 - mark[1] or math.max(at, #data - mark[1])
    if has_head(codec, data, at) then return at end
    at = at + 1
  end
  return #data
end

-- Each of these gives the sizes that a telegram at `at` may have, likeliest first, and whether
-- it needs more bytes.
local sizes = {}

local function one_size(size, left)
  if size > left then return {}, true end
  return {size}
end

function sizes.size(codec, data, at)
  return one_size(codec.framing.size, #data - at)
end

function sizes.length(codec, data, at)
  local framing, item = codec.framing, {}
  local first, field = at + framing.offset, framing.field
  if first + framing.size > #data then return {}, true end
  local bytes = values.ordered(data:sub(first + 1, first + framing.size), framing.order)
  values.integer(field, item, values.bit_words(bytes, 8 * #bytes - framing.shift - field.bits, field.bits))
  local size = item.number and math.ceil((math.floor(item.number) * framing.unit + framing.rest) / 8)
  if not size or size < framing.shortest or size > framing.longest then return {} end
  return one_size(size, #data - at)
end

function sizes.layout(codec, data, at)
  local window = data:sub(at + 1, at + codec.framing.longest)
  local found, is_cut_short = telegrams.sizes(codec, window)
  return found, is_cut_short and #window < codec.framing.longest
end

-- A capture of a stream shows no pauses but those between its segments.
function sizes.segment(_, data, at)
  return {#data - at}
end

-- Whether `wire`, which ends with the delimiter, stops inside a check code that is not escaped.
local function stops_in_code(codec, wire, mark)
  local rules = codec.variants[1].stuffing
  for lacking = 0, rules.unescaped_size - #mark do
    local whole = wire .. ("\0"):rep(lacking) .. mark .. ("\0"):rep(codec.framing.trailer)
    local code = telegrams.read(codec.variants[1], whole, 0).scope[rules.unescaped]
    local right = code and code.expected and values.ordered(code.expected, code.node.order)
    if right and right:sub(1, #right - lacking) == wire:sub(lacking - #right) then return true end
  end
  return false
end

function sizes.delimiters(codec, data, at)
  local framing, rules = codec.framing, codec.variants[1].stuffing
  local mark, stop = framing.mark, at + framing.start_size
  while data:sub(stop + 1, stop + #mark) ~= mark do
    if stop >= #data or stop - at > framing.longest then return {}, stop >= #data end
    local is_pair = rules and data:byte(stop + 1) == rules.escape and rules.read[data:byte(stop + 2)]
    stop = stop + (is_pair and 2 or 1)
  end
  -- A check code that is sent as it is may hold the delimiter.
  local found, limit = {}, stop + #mark + (rules and rules.unescaped_size or 0)
  for last = stop + #mark, math.min(limit, #data) do
    if data:sub(last - #mark + 1, last) == mark then
      if last + framing.trailer > #data then return found, true end
      found[#found + 1] = last + framing.trailer - at
    end
  end
  return found, limit > #data and function()
    return stops_in_code(codec, data:sub(at + 1, stop + #mark), mark)
  end
end

-- The valid telegram at `at`, or else the damaged one; or else whether more bytes may make one.
local function piece_at(codec, data, at)
  local found, needs_more = sizes[codec.framing.kind](codec, data, at)
  local damaged
  for _, size in ipairs(found) do
    local telegram = telegrams.decode(codec, data:sub(at + 1, at + size), 0)
    local piece = {offset = at, size = size, telegram = telegram}
    if telegram.sound and size > 0 then
      piece.evidence = codec.framing.evidence + (telegram.verified_bits or 0)
      return piece
    end
    damaged = damaged or size > 0 and piece or nil
  end
  if type(needs_more) == "function" then needs_more = needs_more() end
  if needs_more then return nil, true end
  return damaged
end

-- After bytes that are no valid telegram: where the next one starts, if before `limit`.
-- Inside what claims to be a telegram, only one that is surely valid counts.
local function resume(codec, data, at, limit, is_inside)
  local doubtful
  for _ = 1, MAX_TRIES do
    at = next_head(codec, data, at + 1)
    if at >= limit then return doubtful end
    local piece, needs_more = piece_at(codec, data, at)
    local evidence = piece and piece.evidence
    if evidence and (not is_inside or evidence >= AFTER_NOISE or codec.variants[1].stuffing) then
      return at
    end
    local is_begun = needs_more or piece and codec.framing.evidence >= 12
    doubtful = doubtful or not is_inside and is_begun and at or nil
  end
  return doubtful
end

local function next_piece(codec, data, at)
  local piece, needs_more = piece_at(codec, data, at)
  if piece and piece.evidence then return piece end
  local is_begun = has_head(codec, data, at) and (piece or needs_more)
  local limit = is_begun and piece and at + piece.size - codec.framing.overlap or #data
  local start = resume(codec, data, at, limit, is_begun)
  if is_begun and not start then return piece end
  local size = (start or #data) - at
  -- A telegram with a damaged head still ends where the next one starts.
  return piece and piece.size == size and piece or {offset = at, size = size}
end

-- Gives the pieces, and the offset of the bytes that need more to follow.
local function cut(codec, data)
  local pieces, at, framing = {}, 0, codec.framing
  while at < #data do
    if framing.fill and data:sub(at + 1, at + #framing.fill) == framing.fill then
      at = at + #framing.mark
    else
      local piece = next_piece(codec, data, at)
      if not piece then break end
      pieces[#pieces + 1] = piece
      at = at + math.max(piece.size - (piece.telegram and framing.overlap or 0), 1)
    end
  end
  return pieces, at
end

-- Like `cut`, for a part of a stream. A flag that closes one telegram may open the next, but TCP
-- cannot give a byte twice. So it is put back here, and the piece that has it keeps its own `data`.
local function cut_stream(codec, data)
  local overlap, mark = codec.framing.overlap, codec.framing.mark
  if overlap == 0 then return cut(codec, data) end
  data = mark .. data
  local pieces, rest = cut(codec, data)
  for _, piece in ipairs(pieces) do
    piece.data = piece.offset == 0 and data:sub(1, piece.size) or nil
    piece.offset = piece.offset - overlap
  end
  return pieces, rest
end

-- The evidence and the number of the valid telegrams that follow each other from `at`.
local function run_at(codec, data, at)
  local evidence, count = 0, 0
  while at < #data and (evidence < ANYWHERE or count < 2) and has_head(codec, data, at) do
    local piece = piece_at(codec, data, at)
    if not (piece and piece.evidence) then break end
    evidence, count = evidence + piece.evidence, count + 1
    at = at + math.max(piece.size - codec.framing.overlap, 1)
  end
  return evidence, count
end

-- Whether the first bytes seen of a stream show that it carries this codec.
local function is_carried(codec, data)
  if run_at(codec, data, 0) >= AT_START then return true end
  local at = 0
  for _ = 1, codec.framing.head[1] and 32 or 0 do
    at = next_head(codec, data, at + 1)
    local evidence, count = run_at(codec, data, at)
    if evidence >= ANYWHERE and count > 1 then return true end
  end
  return false
end

-- The telegrams of a datagram that holds several; nil if it does not.
-- A datagram has no noise, so bytes between its valid telegrams are damaged ones.
local function split(codec, data)
  local pieces, rest = cut(codec, data)
  if rest < #data - codec.framing.overlap then pieces[#pieces + 1] = {offset = rest, size = #data - rest} end
  local evidence, valid = 0, 0
  for _, piece in ipairs(pieces) do
    if piece.evidence then evidence, valid = evidence + piece.evidence, valid + 1 end
  end
  if #pieces < 2 or evidence < 16 and valid < #pieces then return nil end
  for _, piece in ipairs(pieces) do
    piece.telegram = piece.telegram
      or telegrams.decode(codec, data:sub(piece.offset + 1, piece.offset + piece.size), 0)
  end
  return pieces
end

return {cut_stream = cut_stream, split = split, is_carried = is_carried, has_head = has_head}
