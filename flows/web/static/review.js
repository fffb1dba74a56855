// The review queue by keyboard. Without this script, each card's own form does the same.
"use strict";

const LABELS = { a: "anomaly", n: "nominal" };
// The skipped ids travel in the address, whose length servers limit.
const MOST_SKIPPED_CHARACTERS = 6000;
const part = (id) => document.getElementById(id);
const cards = () => [...part("cards").children];
const current = () => document.querySelector(".card.current");
const isOpen = (card) => !card.dataset.answer;

const answered = [];
let round = cards();
// Requests go one at a time, so that an undo cannot overtake its verdict.
let requests = Promise.resolve();
let unsaved = 0;
let isFinding = false;

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The console does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.error ?? `The console answered with status ${response.status}.`);
}

async function fetchPage(address) {
  const response = await ask(address, { headers: { Accept: "text/html, application/json" } });
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

function fail(text) {
  part("failure").textContent = text;
  part("failure").hidden = !text;
}

function save(card, label, onFailure) {
  const options = { method: "POST", body: new URLSearchParams({ label }), headers: { Accept: "application/json" } };
  unsaved += 1;
  requests = requests.then(async () => {
    try {
      const { queued } = await (await ask(card.querySelector("form").action, options)).json();
      const what = label === "none" ? "Took back the verdict on" : `Saved as ${label}:`;
      part("said").textContent = `${what} ${card.dataset.id}.${queued ? " It enters the ledger after the running batch." : ""}`;
      fail("");
    } catch (error) {
      fail(`${label === "none" ? "The undo" : "The verdict"} on ${card.dataset.id} was not saved. ${error.message}`);
      onFailure();
    }
    unsaved -= 1;
  });
}

async function draw(card) {
  const place = card?.querySelector("[data-chart]:not([data-asked])");
  if (!place) return;
  place.dataset.asked = "yes";
  try {
    place.append(...(await fetchPage(place.dataset.chart)).body.childNodes);
  } catch (error) {
    place.textContent = `Its series cannot be shown. ${error.message}`;
  }
  place.classList.add("drawn");
}

// One after another, so that they are there before the reviewer is.
async function fill(some) {
  for (const place of some.flatMap((card) => [...card.querySelectorAll("[data-values]")])) {
    try {
      place.replaceWith(...(await fetchPage(place.dataset.values)).body.childNodes);
    } catch (error) {
      place.append(` ${error.message}`);
    }
  }
}

function show(card = cards().find(isOpen)) {
  current()?.classList.remove("current");
  card?.classList.add("current");
  card?.focus({ preventScroll: true });
  const top = (part("failure").hidden ? part("cards") : part("failure")).getBoundingClientRect().top;
  if (top < 0) scrollBy(0, top - 8);
  const done = round.filter((each) => !isOpen(each)).length;
  Object.assign(part("done"), { max: round.length, value: done });
  part("count").textContent = `${done} of ${round.length}`;
  part("finding").hidden = Boolean(card) || !isFinding;
  part("finished").hidden = Boolean(card) || isFinding;
  for (const button of part("keys").querySelectorAll("button")) {
    button.disabled = button.dataset.key === "u" ? !answered.length : !card;
  }
  draw(card).then(() => draw(card?.nextElementSibling));
}

function nextRoundAddress() {
  const skipped = cards().filter((card) => card.dataset.answer === "s").map((card) => card.dataset.id);
  const ids = [...new URLSearchParams(location.search).getAll("skip"), ...skipped];
  const fields = ids.map((id) => `skip=${encodeURIComponent(id)}`);
  while (fields.join("&").length > MOST_SKIPPED_CHARACTERS) fields.shift();
  return `/review?${fields.join("&")}`;
}

function findNextRound() {
  isFinding = true;
  requests = requests.then(async () => {
    try {
      if (!cards().some(isOpen)) {
        const page = await fetchPage(nextRoundAddress());
        const known = new Set(cards().map((card) => card.dataset.id));
        const fresh = [...page.querySelectorAll(".card")].filter((card) => !known.has(card.dataset.id));
        for (const card of fresh) card.classList.remove("current");
        part("cards").append(...fresh);
        part("progress").replaceWith(page.getElementById("progress"));
        if (fresh.length) round = fresh;
        fill(fresh);
      }
    } catch (error) {
      fail(`The next rows could not be fetched. ${error.message}`);
    }
    isFinding = false;
    show(current() ?? undefined);
  });
}

function mark(card, key) {
  card.dataset.answer = key;
  answered.push(card);
}

function reopen(card) {
  delete card.dataset.answer;
  if (answered.includes(card)) answered.splice(answered.indexOf(card), 1);
  show(card);
}

function answer(key) {
  const card = current();
  if (!card) return;
  mark(card, key);
  if (key in LABELS) save(card, LABELS[key], () => reopen(card));
  else part("said").textContent = `Skipped ${card.dataset.id}.`;
  if (!cards().some(isOpen)) findNextRound();
  show();
}

function undo() {
  const card = answered.at(-1);
  if (!card) return;
  const key = card.dataset.answer;
  reopen(card);
  if (key === "s") {
    part("said").textContent = `Back at ${card.dataset.id}.`;
    return;
  }
  save(card, "none", () => {
    if (isOpen(card)) mark(card, key);
    show();
  });
}

const act = (key) => (key === "u" ? undo() : answer(key));

if (round.length) {
  document.body.classList.add("keyed");
  part("keys").hidden = part("round").hidden = false;
  part("keys").addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button) act(button.dataset.key);
  });
  document.addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase();
    // A key that is held down must not judge rows that nobody has seen.
    const isMeant = !(event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input"));
    if (isMeant && ["a", "n", "s", "u"].includes(key)) {
      event.preventDefault();
      act(key);
    }
  });
  addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
  fill(round);
  show();
}
