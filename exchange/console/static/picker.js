// Turns an input that holds a statement as JSON into chips, and a combobox of what can be targeted.
"use strict";

// A term is {name, isSet, how, values}. `how` is "any" or "none" of the values, and for a set's members also "all".
const VERBS = { any: "is", none: "is not" };
const SET_VERBS = { any: "includes", all: "includes all of", none: "excludes" };

const pickerOfSearch = new WeakMap();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function termOf(name, given) {
  const how = given?.not === undefined ? "any" : "none";
  const values = [given?.not ?? given].flat().map(String);
  const [, set, members] = name.match(/^([^:]+):(.+)$/s) ?? [];
  return set && `${values}` === "true" ? { name: set, isSet: true, how, values: members.split("|") } : { name, isSet: false, how, values };
}

/** The statement's terms, or null if the text is not one. */
function termsOf(text) {
  try {
    const statement = JSON.parse(text || "{}");
    if (Object.getPrototypeOf(statement) !== Object.prototype) return null;
    const terms = [];
    const isOneMember = (term) => term.isSet && (term.how === "all" || (term.how === "any" && term.values.length === 1));
    for (const term of Object.entries(statement).map((entry) => termOf(...entry))) {
      const others = isOneMember(term) && terms.find((other) => other.name === term.name && isOneMember(other));
      if (others) Object.assign(others, { how: "all", values: [...others.values, ...term.values] });
      else terms.push(term);
    }
    return terms;
  } catch {
    return null;
  }
}

function entriesOf({ name, isSet, how, values }) {
  const stated = (value) => (how === "none" ? { not: value } : value);
  if (!isSet) return [[name, stated(values)]];
  return (how === "all" ? values : [[...values].sort().join("|")]).map((members) => [`${name}:${members}`, stated("true")]);
}

// A press is lost if its button moves before the release, so nothing may change the layout in between.
let release = Promise.resolve();
document.addEventListener("pointerdown", () => {
  release = new Promise((released) => {
    const ended = new AbortController();
    const end = () => (ended.abort(), setTimeout(released));
    for (const kind of ["pointerup", "pointercancel", "keydown"]) document.addEventListener(kind, end, { signal: ended.signal });
  });
});

class Picker {
  constructor(input, terms) {
    Object.assign(this, { input, terms, options: [], active: -1, asked: 0 });
    this.chips = element("span", { className: "chips" });
    this.list = element("ul", { id: `${input.id}-list`, role: "listbox", hidden: true, tabIndex: -1, ariaLabel: "Attributes" });
    this.fault = element("p", { id: `${input.id}-unpicked`, className: "fault", role: "alert", hidden: true });
    this.search = element("input", { id: input.id, role: "combobox", autocomplete: "off", ariaAutoComplete: "list" });
    this.search.setAttribute("aria-controls", this.list.id);
    for (const name of ["aria-invalid", "aria-describedby"]) {
      if (input.hasAttribute(name)) this.search.setAttribute(name, input.getAttribute(name));
    }
    input.removeAttribute("id");
    input.type = "hidden";
    // The list hangs under the fault, so that it never hides it.
    const box = element("div", { className: "picker" }, this.chips, this.search);
    input.after(element("div", { className: "picking" }, box, this.fault, this.list));
    pickerOfSearch.set(this.search, this);
    this.search.addEventListener("input", () => (this.complain(""), this.suggest()));
    this.search.addEventListener("click", () => this.suggest());
    this.search.addEventListener("keydown", (event) => this.onKey(event));
    this.search.addEventListener("blur", () => this.leave());
    this.list.addEventListener("mousedown", (event) => event.preventDefault());
    this.close();
    this.drawChips();
  }

  drawChips() {
    const chips = this.terms.map((term) => {
      const verbs = term.isSet ? SET_VERBS : VERBS;
      const turns = term.isSet && term.values.length > 1 ? ["any", "all", "none"] : ["any", "none"];
      const next = turns[(turns.indexOf(term.how) + 1) % turns.length];
      const anyOf = term.isSet && term.how === "any" && term.values.length > 1 ? " any of" : "";
      const turn = { type: "button", className: "verb", title: `Change to “${verbs[next]}”`, onclick: () => this.turn(term, next) };
      const remove = { type: "button", ariaLabel: `Remove ${term.name}`, onclick: () => this.remove(term) };
      const values = element("bdi", {}, term.values.join(term.isSet && term.how !== "any" ? " and " : " or "));
      const parts = [element("span", {}, term.name), " ", element("button", turn, verbs[term.how] + anyOf), " ", values];
      return element("span", { className: `chip ${term.how}` }, ...parts, element("button", remove, "×"));
    });
    this.chips.replaceChildren(...chips);
    this.search.placeholder = chips.length ? "Add…" : this.input.value ? "Any impression" : this.input.dataset.picker;
  }

  save() {
    this.input.value = this.terms.length ? JSON.stringify(Object.fromEntries(this.terms.flatMap(entriesOf))) : "";
    this.drawChips();
    this.input.dispatchEvent(new Event("change", { bubbles: true }));
  }

  /** The chip to which a choice adds its values. An attribute has one, and a set may both include and exclude. */
  joinedBy({ name, isSet, how }) {
    const same = this.terms.filter((term) => term.name === name && term.isSet === isSet);
    return same.find((term) => (term.how === "none") === (how === "none") || (!isSet && how === "any"));
  }

  add(option) {
    const { name, isSet, how, values } = option;
    const joined = this.joinedBy(option);
    for (const term of this.terms.filter((term) => term !== joined && term.name === name && term.isSet === isSet)) {
      term.values = isSet ? term.values.filter((value) => !values.includes(value)) : [];
    }
    if (joined) joined.values = [...new Set([...joined.values, ...values])];
    else this.terms.push({ name, isSet, how, values });
    this.terms = this.terms.filter((term) => term.values.length);
    this.search.value = "";
    this.complain("");
    this.close();
    this.save();
  }

  turn(term, how) {
    term.how = how;
    this.save();
    this.chips.querySelectorAll(".verb")[this.terms.indexOf(term)].focus();
  }

  remove(term) {
    this.terms = this.terms.filter((other) => other !== term);
    this.save();
    this.search.focus();
  }

  /** What the exchange has for some text. `name = value` and `name != value` may also name what it does not know yet. */
  async optionsFor(text) {
    const response = await fetch(`/live/attributes?${new URLSearchParams({ search: text })}`).catch(() => null);
    const found = response?.ok ? await response.json().catch(() => null) : null;
    const options = (found ?? []).map((each) => ({ ...each, isSet: each.is_set, how: each.excluded ? "none" : "any" }));
    const [, name, sign, value] = text.match(/^\s*([^=≠]*?[^=≠\s!])\s*(!=|≠|=)\s*(.*\S)\s*$/) ?? [];
    if (!name || options.some((option) => option.exact)) return found && options;
    return [{ ...termOf(name, sign === "=" ? value : { not: value }), size: "as typed", exact: true }, ...options];
  }

  /** Take the text if it names one audience, or else say what to do. True if no text is left. */
  async settle() {
    const text = this.search.value.trim();
    if (!text) return true;
    const options = await this.optionsFor(text);
    await release;
    if (text !== this.search.value.trim()) return !this.search.value.trim();
    const named = options?.filter((option) => option.exact) ?? [];
    if (named.length === 1) this.add(named[0]);
    else if (!options) this.complain(`“${text}” could not be looked up. Try again, or reload the page.`);
    else if (named.length) this.complain(`“${text}” could mean several audiences. Choose one from the list.`);
    else if (options.length) this.complain(`“${text}” is not a whole audience. Choose one from the list, or clear the text.`);
    else this.complain(`No publisher has “${text}”. Enter one attribute at a time, try another word, or clear the text.`);
    return named.length === 1;
  }

  complain(words) {
    if (words === this.fault.textContent) return;
    [this.fault.textContent, this.fault.hidden, this.search.ariaInvalid] = [words, !words, words ? "true" : null];
    if (words) this.search.setAttribute("aria-describedby", this.fault.id);
    else this.search.removeAttribute("aria-describedby");
  }

  leave() {
    this.close();
    if (document.hasFocus()) this.settle();
  }

  async suggest() {
    const [turn, text] = [++this.asked, this.search.value];
    this.highlight(-1);
    const options = (await this.optionsFor(text)) ?? [];
    if (turn !== this.asked) return;
    this.options = options;
    const items = options.map((option, position) => {
      const properties = { id: `${this.list.id}-${position}`, role: "option", onclick: () => this.add(option) };
      const how = this.joinedBy(option)?.how === "none" ? "none" : option.how;
      const verb = option.isSet ? ` ${SET_VERBS[how]}` : how === "none" ? ` ${VERBS.none}` : "";
      const term = element("span", {}, element("span", { className: "quiet" }, option.name + verb), " ", option.values.join(" or "));
      return element("li", properties, term, element("small", {}, option.size));
    });
    const nothing = element("li", { className: "quiet", role: "presentation" }, "No publisher has that.");
    this.list.replaceChildren(...(items.length ? items : [nothing]));
    this.list.hidden = !items.length && !this.fault.hidden;
    this.search.ariaExpanded = String(!this.list.hidden);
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
    else if (event.key === "Enter" && this.search.value) this.settle();
    else if (event.key === "Escape") this.close();
    else if (event.key === "Backspace" && !this.search.value && this.terms.length) this.remove(this.terms.at(-1));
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
  async (event) => {
    const { target: form, submitter } = event;
    const unfinished = [...form.querySelectorAll("[role=combobox]")].filter((search) => search.value.trim());
    if (!unfinished.length) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    const settled = await Promise.all(unfinished.map((search) => pickerOfSearch.get(search).settle()));
    const left = unfinished[settled.indexOf(false)];
    if (!left) return form.requestSubmit(submitter?.type === "submit" ? submitter : null);
    left.focus();
    left.scrollIntoView({ block: "center" });
    pickerOfSearch.get(left).suggest();
  },
  { capture: true },
);
