// Progress of uploads and jobs. An upload changes the page in place, so that its file stays chosen after a preview.
"use strict";

const POLL_MILLISECONDS = 400;

function showPage(html, address) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const [chosen, blank] = [document, page].map((within) => within.querySelector("[type=file]"));
  if (!blank) return location.assign(address);
  for (const name of ["aria-invalid", "aria-describedby"]) {
    if (blank.hasAttribute(name)) chosen.setAttribute(name, blank.getAttribute(name));
    else chosen.removeAttribute(name);
  }
  const main = document.querySelector("main");
  main.replaceChildren(...page.querySelector("main").childNodes);
  blank.replaceWith(chosen);
  history.replaceState(null, "", address);
  announceContent(main);
  main.querySelector("[data-upload] .primary").focus({ preventScroll: true });
  focusFault();
}

async function follow(box) {
  while (box.isConnected) {
    const response = await fetch(`/live/jobs/${box.dataset.job}`).catch(() => null);
    if (response?.redirected) return location.reload(); // The session has ended.
    const job = response?.ok ? await response.json() : { step: "Waiting for the exchange to answer" };
    if (job.finished) {
      if (!document.querySelector("[data-upload]")) return location.reload();
      const page = await fetch(location.href);
      return showPage(await page.text(), page.url);
    }
    const status = box.querySelector("p");
    if (job.step && job.step !== status.textContent) status.textContent = job.step;
    if (job.progress) box.querySelector("progress").value = job.progress;
    await new Promise((resume) => setTimeout(resume, POLL_MILLISECONDS));
  }
}

document.addEventListener("content", (event) => event.target.querySelectorAll("[data-job]").forEach(follow));

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.dataset.upload) return;
  event.preventDefault();
  const sending = form.querySelector("[data-sending]");
  const [status, bar] = sending.children;
  const tell = (words, busy) => {
    [status.textContent, status.className, bar.hidden, sending.hidden] = [words, busy ? "" : "fault", !busy, false];
    form.querySelectorAll("button").forEach((button) => (button.disabled = busy));
  };
  if (form.querySelector("[type=file]").files[0]?.size > form.dataset.upload) {
    return tell(`The file is larger than the limit of ${Number(form.dataset.upload).toLocaleString("en-US")} bytes.`, false);
  }
  const request = new XMLHttpRequest();
  request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
  request.onerror = () => tell("The file could not be sent. Choose it again, and retry.", false);
  request.onload = () => {
    if (request.status < 400 || request.responseText.includes("data-upload")) showPage(request.responseText, request.responseURL);
    else tell(`The exchange refused the upload (error ${request.status}). Reload the page, and retry.`, false);
  };
  request.open("POST", form.action);
  request.send(new FormData(form, event.submitter));
  tell("Sending the file", true);
});
