// Prices each line of a form as it is filled in. The server prices it again when the form is sent.
"use strict";

const quoteOfRow = new WeakMap();

function impressionsOf(row) {
  return Number(row.querySelector("[data-impressions]").value.replaceAll(",", "")) || 0;
}

function drawCosts(form) {
  const money = new Intl.NumberFormat("en-US", { style: "currency", currency: form.dataset.quotes, minimumFractionDigits: 2 });
  let total = 0;
  for (const row of form.querySelectorAll(".row")) {
    const quote = row.dataset.cpm ? { cpm: Number(row.dataset.cpm) } : quoteOfRow.get(row);
    const impressions = impressionsOf(row);
    const cost = (impressions * (quote?.cpm ?? 0)) / 1000;
    const parts = [];
    if (quote?.fault) parts.push(element("small", { className: "fault" }, quote.fault));
    else if (quote?.cpm) parts.push(element("strong", {}, money.format(cost)));
    if (quote?.price) {
      const tooMany = impressions > quote.available;
      const available = `${tooMany ? "only " : ""}${quote.available.toLocaleString("en-US")} available`;
      parts.push(element("small", { className: tooMany ? "short-of" : "" }, `${quote.price} CPM · ${available}`));
    }
    const output = row.querySelector(".quote");
    // An output is read aloud whenever it changes.
    if (output.textContent !== parts.map((part) => part.textContent).join("")) output.replaceChildren(...parts);
    total += cost;
  }
  const sum = form.querySelector("[data-total]");
  sum.textContent = money.format(total);
  sum.parentElement.hidden = false;
}

function ask(path, query, fault) {
  return fetch(`${path}?${query}`)
    .then((response) => (response.ok ? response.json() : Promise.reject()))
    .catch(() => ({ fault }));
}

/** A line's days are the order's unless it has its own. */
function daysOf(form, row) {
  const asked = new URLSearchParams({ period: form.elements.period_id.value });
  for (const name of ["starts_on", "ends_on"]) {
    asked.set(name, row?.querySelector(`[name$=".${name}"]`).value || form.elements[name].value);
  }
  return asked;
}

function showMode(form, { mode, firm_only: firmOnly }) {
  form.dataset.mode = mode;
  for (const part of form.querySelectorAll("[data-for-mode]")) {
    part.hidden = part.disabled = part.dataset.forMode !== mode;
  }
  // Enter presses a form's first button, so the one that does not apply must stop being a submit button.
  for (const button of form.querySelectorAll("button[data-for-mode]")) button.type = button.hidden ? "button" : "submit";
  for (const button of form.querySelectorAll("[data-main-in-mode]")) {
    button.classList.toggle("primary", button.dataset.mainInMode === mode);
  }
  if (firmOnly) form.elements.firm.closest("details").open = true;
}

async function describeDays(form) {
  const [output, query] = [form.querySelector("[data-days]"), `${daysOf(form)}`];
  if (output.dataset.days === query) return;
  output.dataset.days = query;
  const answer = await ask("/live/days", query, "These days could not be looked up. Reload the page if this lasts.");
  await release;
  if (output.dataset.days !== query) return;
  [output.textContent, output.className] = [answer.fault ?? answer.text, answer.fault ? "fault" : "hint"];
  if (answer.mode) showMode(form, answer);
  quoteRows(form);
}

function quoteRows(form) {
  drawCosts(form);
  if (!form.dataset.campaign) return;
  describeDays(form);
  for (const row of form.querySelectorAll(".row")) {
    const asked = daysOf(form, row);
    asked.set("campaign", form.dataset.campaign);
    asked.set("targeting", row.querySelector("[data-picker]").value);
    // A budget is worked out from the cheapest stock. An order for impressions pays the price at which all are there.
    const isBudget = form.dataset.mode === "periodic" && form.elements.goal.value === "budget";
    const impressions = isBudget ? 0 : Math.floor(impressionsOf(row));
    if (impressions > 0) asked.set("impressions", Math.min(impressions, 999_999_999));
    const query = `${asked}`;
    if (quoteOfRow.get(row)?.query === query) continue;
    quoteOfRow.set(row, { query });
    ask("/live/quote", query, "No quote just now. Reload the page if this lasts.").then(async (quote) => {
      await release;
      if (quoteOfRow.get(row).query !== query) return;
      quoteOfRow.set(row, { query, ...quote });
      drawCosts(form);
    });
  }
}

// Choosing a period takes its days, and days outside the chosen period let go of it.
document.addEventListener("change", ({ target }) => {
  if (!target.form?.dataset.campaign) return;
  const { period_id: period, starts_on: first, ends_on: last } = target.form.elements;
  const { from, to } = period.selectedOptions[0].dataset;
  if (!from || (from <= first.value && first.value <= last.value && last.value <= to)) return;
  if (target === period) [first.value, last.value] = [from, to];
  else if ((target === first || target === last) && (target.value < from || target.value > to)) period.value = "";
});

for (const kind of ["content", "change", "input"]) {
  document.addEventListener(kind, () => document.querySelectorAll("[data-quotes]").forEach(quoteRows));
}
