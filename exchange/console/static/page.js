// What every page does: the phone's menu, rows of a form, confirmations, and focus on a fault.
// Listeners sit on the document, so they also serve content that arrives later.
"use strict";

document.documentElement.classList.add("scripted");

/** Tell the other scripts that `root` has new content. */
function announceContent(root) {
  root.dispatchEvent(new CustomEvent("content", { bubbles: true }));
}

function addRow(button) {
  const rows = button.closest("[data-rows]");
  const template = rows.querySelector(":scope > template");
  template.insertAdjacentHTML("beforebegin", template.innerHTML.replaceAll(rows.dataset.rows, rows.dataset.next++));
  const row = template.previousElementSibling;
  announceContent(row);
  row.querySelector("input:not([type=hidden])").focus();
}

function removeRow(button) {
  const rows = button.closest("[data-rows]");
  button.closest(".row").remove();
  rows.querySelector(":scope > [data-add-row]").focus();
  rows.dispatchEvent(new Event("input", { bubbles: true }));
}

function toggleMenu(button) {
  button.setAttribute("aria-expanded", button.getAttribute("aria-expanded") === "false");
}

async function copy(button) {
  const input = document.getElementById(button.dataset.copy);
  input.select();
  try {
    await navigator.clipboard.writeText(input.value);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected: copy it now"; // Plain HTTP has no clipboard.
  }
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (button?.matches("[data-add-row]")) addRow(button);
  else if (button?.matches("[data-remove-row]")) removeRow(button);
  else if (button?.matches(".menu-button")) toggleMenu(button);
  else if (button?.matches("[data-copy]")) copy(button);
  else if (event.target.closest("#menu a")) document.querySelector(".menu-button").setAttribute("aria-expanded", false);
});

// A box may make another field's suggested value unwise. Unticking it brings the value back.
document.addEventListener("change", ({ target }) => {
  const field = target.dataset.clears && target.form.elements[target.dataset.clears];
  if (field) field.value = target.checked ? "" : field.value || field.defaultValue;
});

let confirmedButton = null;

document.addEventListener("submit", (event) => {
  const button = event.submitter;
  if (!button?.dataset.confirm || button === confirmedButton) return;
  event.preventDefault();
  const dialog = document.querySelector("dialog");
  const yes = dialog.querySelector("[value=yes]");
  dialog.querySelector("p").textContent = button.dataset.confirm;
  yes.textContent = button.textContent;
  yes.className = button.matches(".danger") ? "danger" : "primary";
  dialog.returnValue = "";
  dialog.onclose = () => {
    if (!dialog.returnValue) return;
    confirmedButton = button;
    button.form.requestSubmit(button);
    confirmedButton = null;
  };
  dialog.showModal();
});

function focusFault() {
  document.querySelector("[aria-invalid]:not([type=hidden]), .fault[tabindex]")?.focus();
}

function openTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
}

addEventListener("hashchange", openTarget);
addEventListener("DOMContentLoaded", () => {
  announceContent(document.body);
  focusFault();
  openTarget();
});
