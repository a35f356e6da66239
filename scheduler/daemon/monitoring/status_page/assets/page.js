"use strict";

const REFRESH_MS = 3000;
const TIMEOUT_MS = 10000;
const STALE_MS = 15000;

const search = document.querySelector("input[name=der]");
let lastContact = Date.now();
let title = document.title;
let latestRequest = 0;

async function refresh() {
  const request = ++latestRequest;
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const reply = await fetch(location.href, { signal: abort.signal });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    // A proxy's error or login page is no contact, and an overtaken answer is no news.
    if (reply.ok && fresh.getElementById("verdict") && request === latestRequest) adopt(fresh);
  } catch {
    // showAge() tells the operator if this goes on.
  } finally {
    clearTimeout(timer);
    showAge();
  }
}

// Only the parts that changed are replaced, so a selection or the focus survives in the others.
function adopt(fresh) {
  if (fresh.querySelector("style").textContent !== document.querySelector("style").textContent) {
    location.reload(); // the daemon was upgraded
  }
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (next && next.innerHTML !== part.innerHTML) part.replaceChildren(...next.childNodes);
  }
  title = fresh.title;
  lastContact = Date.now();
}

function showAge() {
  const stale = Math.abs(Date.now() - lastContact) > STALE_MS; // the clock may have been set back
  document.body.classList.toggle("is-stale", stale);
  document.getElementById("stale").hidden = !stale;
  document.getElementById("last-contact").textContent = document.querySelector("#top time").textContent;
  document.title = stale ? title.replace(/^[^·]*/, "Stale ") : title;
}

async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

search.addEventListener("input", () => {
  history.replaceState(null, "", search.value ? `?${new URLSearchParams({ der: search.value })}` : location.pathname);
  refresh();
});
search.form.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setTimeout(keepFresh, REFRESH_MS);
setInterval(showAge, 1000);
