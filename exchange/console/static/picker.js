// Turns an input that holds a statement as JSON into chips, and a combobox of what can be targeted.
"use strict";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** The statement as a Map of attribute to values, or null if the text is not one. */
function termsOf(text) {
  try {
    const statement = JSON.parse(text || "{}");
    if (Object.getPrototypeOf(statement) !== Object.prototype) return null;
    return new Map(Object.entries(statement).map(([name, values]) => [name, [values].flat().map(String)]));
  } catch {
    return null;
  }
}

class Picker {
  constructor(input, terms) {
    Object.assign(this, { input, terms, options: [], active: -1, asked: 0 });
    this.chips = element("span", { className: "chips" });
    this.list = element("ul", { id: `${input.id}-list`, role: "listbox", hidden: true, tabIndex: -1, ariaLabel: "Attributes" });
    this.search = element("input", { id: input.id, role: "combobox", autocomplete: "off", ariaAutoComplete: "list" });
    this.search.setAttribute("aria-controls", this.list.id);
    for (const name of ["aria-invalid", "aria-describedby"]) {
      if (input.hasAttribute(name)) this.search.setAttribute(name, input.getAttribute(name));
    }
    input.removeAttribute("id");
    input.type = "hidden";
    input.after(element("div", { className: "picker" }, this.chips, this.search, this.list));
    this.search.addEventListener("input", () => this.suggest());
    this.search.addEventListener("click", () => this.suggest());
    this.search.addEventListener("keydown", (event) => this.onKey(event));
    this.search.addEventListener("blur", () => this.leave());
    this.list.addEventListener("mousedown", (event) => event.preventDefault());
    this.close();
    this.drawChips();
  }

  drawChips() {
    const chips = [...this.terms].map(([name, values]) => {
      const remove = element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick: () => this.remove(name) }, "×");
      return element("span", { className: "chip" }, element("span", {}, name), " ", element("bdi", {}, values.join(" or ")), remove);
    });
    this.chips.replaceChildren(...chips);
    this.search.placeholder = chips.length ? "Add…" : this.input.value ? "Any impression" : this.input.dataset.picker;
  }

  save() {
    this.input.value = this.terms.size ? JSON.stringify(Object.fromEntries(this.terms)) : "";
    this.drawChips();
    this.input.dispatchEvent(new Event("change", { bubbles: true }));
  }

  add({ name, value }) {
    this.terms.set(name, [...new Set([...(this.terms.get(name) ?? []), value])]);
    this.search.value = "";
    this.close();
    this.save();
  }

  remove(name) {
    this.terms.delete(name);
    this.save();
    this.search.focus();
  }

  /** What was typed as `name = value`, for an attribute that the exchange may not know yet. */
  typedTerm() {
    const [, name, value] = this.search.value.match(/^\s*([^=]*[^=\s])\s*=\s*(.*\S)\s*$/) ?? [];
    return name ? { name, value, size: "as typed" } : null;
  }

  leave() {
    const typed = this.typedTerm();
    if (typed) this.add(typed);
    else this.close();
  }

  async suggest() {
    const [turn, text] = [++this.asked, this.search.value];
    this.highlight(-1);
    const found = await fetch(`/live/attributes?${new URLSearchParams({ search: text })}`)
      .then((response) => response.json())
      .catch(() => []);
    if (turn !== this.asked) return;
    const typed = this.typedTerm();
    const isKnown = found.some(({ name, value }) => name === typed?.name && value === typed.value);
    this.options = typed && !isKnown ? [typed, ...found] : found;
    const items = this.options.map((option, position) => {
      const properties = { id: `${this.list.id}-${position}`, role: "option", onclick: () => this.add(option) };
      const term = element("span", {}, element("span", { className: "quiet" }, option.name), " ", option.value);
      return element("li", properties, term, element("small", {}, option.size));
    });
    const nothing = element("li", { className: "quiet", role: "presentation" }, "No publisher has that.");
    this.list.replaceChildren(...(items.length ? items : [nothing]));
    this.list.hidden = false;
    this.search.ariaExpanded = "true";
    this.highlight(text.trim() && items.length ? 0 : -1);
  }

  highlight(position) {
    this.active = position;
    [...this.list.children].forEach((item, at) => (item.ariaSelected = String(at === position)));
    const item = this.list.children[position];
    item?.scrollIntoView({ block: "nearest" });
    if (item) this.search.setAttribute("aria-activedescendant", item.id);
    else this.search.removeAttribute("aria-activedescendant");
  }

  close() {
    this.asked++;
    this.list.hidden = true;
    this.search.ariaExpanded = "false";
    this.highlight(-1);
  }

  onKey(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && this.list.hidden) this.suggest();
    else if (step) this.highlight(Math.max(0, Math.min(this.options.length - 1, this.active + step)));
    else if (event.key === "Enter" && this.active >= 0) this.add(this.options[this.active]);
    else if (event.key === "Enter" && this.search.value) this.typedTerm() && this.leave();
    else if (event.key === "Escape") this.close();
    else if (event.key === "Backspace" && !this.search.value && this.terms.size) this.remove([...this.terms.keys()].pop());
    else return;
    event.preventDefault();
  }
}

document.addEventListener("content", (event) => {
  for (const input of event.target.querySelectorAll("[data-picker]:not([type=hidden])")) {
    const terms = termsOf(input.value);
    if (terms) new Picker(input, terms);
  }
});

// Words that were typed but never chosen would otherwise be sent as a wider audience than was meant.
document.addEventListener(
  "submit",
  (event) => {
    const unfinished = [...event.target.querySelectorAll("[role=combobox]")].find((search) => search.value.trim());
    if (!unfinished) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    unfinished.setCustomValidity("Choose from the list, or clear this text.");
    unfinished.reportValidity();
    unfinished.setCustomValidity("");
  },
  { capture: true },
);
