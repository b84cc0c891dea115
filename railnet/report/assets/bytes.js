// One telegram, byte by byte and field by field.

const bytesOf = (hex) => hex.match(/../g) ?? [];
const range = (start, size) => Array.from({ length: Math.max(size, 0) }, (_, index) => start + index);

// Where it is known what was sent, the bytes that differ; else those of the fields at fault.
function markedBytes(telegram, fields, evidence) {
  const bytes = bytesOf(telegram.hex);
  if (telegram.sent) {
    const sent = bytesOf(telegram.sent);
    return new Set(range(0, sent.length).filter((index) => sent[index] !== bytes[index]));
  }
  const blamed = fields.filter((field) => field.isFault || (field.value != null && evidence.includes(field.name)));
  return new Set(blamed.flatMap((field) => field.offsets));
}

function dump(bytes, marked, size) {
  const cell = (offset) =>
    html(marked.has(offset) ? "mark" : "span", { "data-offset": offset }, bytes[offset] ?? "--");
  const rows = range(0, Math.ceil(size / 16)).map((row) => {
    const start = html("span", { class: "faint" }, `${String(row * 16).padStart(3)} `);
    return html("div", {}, start, range(row * 16, Math.min(16, size - row * 16)).map(cell));
  });
  return html("div", { class: "dump hex" }, rows);
}

function fieldTable(fields, bytes, marked, dumped) {
  const isMarked = (field) => field.isFault || (field.value != null && field.offsets.some((at) => marked.has(at)));
  const point = (field) => () => {
    for (const cell of dumped.querySelectorAll("[data-offset]"))
      cell.classList.toggle("pointed", field.offsets.includes(+cell.dataset.offset));
  };
  const rows = fields.map((field) => [
    isMarked(field) ? "▶" : "",
    field.offset,
    field.value == null ? "" : cut(field.offsets.map((at) => bytes[at]).join(" "), 24),
    html(field.value == null ? "b" : "span", { style: `margin-left: ${field.depth}em` }, field.name),
    field.value == null ? "" : `${field.value} ${field.unit}`,
  ]);
  const columns = [[""], ["Offset", "number"], ["Bytes", "hex tight"], ["Field", "tight"], ["Value"]];
  return table(columns, rows, (i) => ({ class: isMarked(fields[i]) ? "marked" : null, onpointerenter: point(fields[i]) }));
}

function explainMarks(telegram, marked, evidence) {
  if (telegram.sent) return `Boxed bytes differ from what was sent${telegram.sent.length > telegram.hex.length ? "; -- is a byte that never came" : ""}.`;
  if (telegram.faults && telegram.findings?.[0].startsWith("bad-code"))
    return "The boxed code does not match. One capture cannot show which byte was changed.";
  if (telegram.faults) return "Boxed bytes are at fault.";
  return marked.size && evidence.length ? "Boxed bytes show the finding." : "";
}

function decoded(telegram, evidence) {
  const bytes = bytesOf(telegram.hex);
  const fields = data.layouts[telegram.layout].map(([name, depth, offset, size, unit], index) => ({
    name, depth, offset, unit,
    offsets: range(offset, Math.min(size, bytes.length - offset)),
    value: telegram.values[index],
    isFault: telegram.faults?.includes(index),
  }));
  const marked = markedBytes(telegram, fields, evidence);
  const sent = bytesOf(telegram.sent ?? "");
  const dumped = dump(bytes, marked, Math.max(bytes.length, sent.length));
  const changed = [...marked].slice(0, 12).filter((at) => telegram.sent && bytes[at]);
  return [
    (telegram.findings ?? []).map((finding) => html("p", { class: "faint" }, `Decoder: ${finding}`)),
    telegram.comment && remark(`Packet comment: ${telegram.comment}`),
    dumped,
    changed.length > 0 && html("p", {}, changed.map((at) => `Byte ${at} was sent as 0x${sent[at]}.`).join(" ")),
    remark(explainMarks(telegram, marked, evidence)),
    telegram.size && note(`The first ${bytes.length} of ${figure(telegram.size)} bytes are shown.`),
    fieldTable(fields, bytes, marked, dumped),
    telegram.moreFields && note(`${counted(telegram.moreFields, "more field")} left out.`),
  ];
}

// `about` is a finding or a row of the ladder.
function showBytes(about, words) {
  const telegram = data.telegrams[about.exhibit];
  const way = data.ways[about.way];
  const frame = telegram?.frame ?? about.frame;
  const place = telegram?.sentFrame ? `Frame ${telegram.sentFrame} of what was sent` : frame ? `Frame ${frame}` : "Telegram";
  const command = frame && ["; see ", html("code", {}, `railnet inspect -V --filter "frame == ${frame}"`)];
  const dialog = document.getElementById("bytes");
  dialog.replaceChildren();
  fill(dialog, {}, [
    html("form", { method: "dialog" }, html("button", {}, "Close")),
    html("h2", {}, telegram ? `${place}: ${telegram.name}` : place),
    way && remark(`${wayName(way)}, ${way.link}${data.timed ? `, at ${when(about.time)}` : ""}`),
    html("p", {}, html("b", {}, words)),
    telegram ? decoded(telegram, about.evidence ?? []) : note(["Its bytes were left out to keep this file small", command]),
  ]);
  dialog.showModal();
}
