// A form for each action of the selected device, train or link. Each spells a timeline command.

import { h } from "./dom.js";

const spoken = (name) => name.replaceAll("-", " ");

function field({ name, required, value, choices, example }) {
  const common = { name: "word", "aria-label": name, title: name };
  if (choices) {
    return h("select", common, choices.map((choice) =>
      h("option", { value: choice, selected: choice === value }, choice || "all")));
  }
  const placeholder = example ? `${name}: ${example}` : name;
  return h("input", { ...common, value, required, placeholder, maxlength: 2000, autocomplete: "off" });
}

function form({ action, help, fields }) {
  return h("form", { "data-action": action, class: fields.length ? "wide" : null },
    h("button", { title: help, class: help.startsWith("Sealed") && "sealed" }, spoken(action)), fields.map(field));
}

export function controls({ name, buttons, ways }) {
  const group = (title, fault) => {
    const forms = buttons.filter((button) => button.fault === fault).map(form);
    return forms.length > 0 && [h("h3", {}, title), h("div", { class: "buttons" }, forms)];
  };
  const directions = ways && h("label", {}, "Direction ", h("select", { id: "way" },
    [[name, "both"], ...ways].map(([value, words]) => h("option", { value }, words))));
  if (!buttons.length) return h("p", { class: "quiet" }, `${name} has no buttons.`);
  return [directions, group("Operate", false), group("Faults and repairs", true)];
}

export function commandOf(subject, submitted) {
  const words = new FormData(submitted).getAll("word");
  return [document.getElementById("way")?.value ?? subject, submitted.dataset.action, ...words].join(" ").trim();
}
