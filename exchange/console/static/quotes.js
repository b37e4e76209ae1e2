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

async function quoteRows(form) {
  const period = form.elements.period_id;
  drawCosts(form);
  if (!period) return;
  const mode = period.selectedOptions[0].dataset.mode;
  for (const part of form.querySelectorAll("[data-for-mode]")) {
    part.hidden = part.disabled = part.dataset.forMode !== mode;
  }
  // Enter presses a form's first button, so the one that does not apply must stop being a submit button.
  for (const button of form.querySelectorAll("button[data-for-mode]")) button.type = button.hidden ? "button" : "submit";
  for (const button of form.querySelectorAll("[data-main-in-mode]")) {
    button.classList.toggle("primary", button.dataset.mainInMode === mode);
  }
  for (const row of form.querySelectorAll(".row")) {
    const asked = new URLSearchParams({ period: period.value, targeting: row.querySelector("[data-picker]").value });
    // A budget is worked out from the cheapest stock. An order for impressions pays the price at which all are there.
    const impressions = mode === "periodic" && form.elements.goal?.value === "budget" ? 0 : Math.floor(impressionsOf(row));
    if (impressions > 0) asked.set("impressions", Math.min(impressions, 999_999_999));
    const query = `${asked}`;
    if (quoteOfRow.get(row)?.query === query) continue;
    quoteOfRow.set(row, { query });
    fetch(`/live/quote?${query}`)
      .then((response) => response.json())
      .catch(() => ({ fault: "No quote just now. Reload the page if this lasts." }))
      .then((quote) => {
        if (quoteOfRow.get(row).query !== query) return;
        quoteOfRow.set(row, { query, ...quote });
        drawCosts(form);
      });
  }
}

for (const kind of ["content", "change", "input"]) {
  document.addEventListener(kind, () => document.querySelectorAll("[data-quotes]").forEach(quoteRows));
}
