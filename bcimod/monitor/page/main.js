// Asks the monitor for the session, draws it, and asks again.

import { Control } from "./control.js";
import { byId, element, rebuild, setLevel, setText } from "./dom.js";
import { Electrodes } from "./electrodes.js";
import { Results } from "./results.js";

const PATIENCE = 4000; // milliseconds, as is the next
const RETRY = 1000;
const WHEN_BACK = "This page goes on by itself once the monitor answers again.";

const known = { edition: "", revision: "" }; // what the monitor need not send again
let cards = null;
let reconnection = "";

function showHeadline({ level, title, detail }) {
  setLevel(byId("headline"), level);
  setText("headline-title", title);
  setText("headline-detail", detail);
  const name = level === "bad" ? `⚠ ${title}` : "bcimod monitor";
  if (document.title !== name) document.title = name;
}

function showStreams(streams, shown) {
  // Only a fault is named in a tab. Other titles count seconds, and would rebuild it under a click.
  const tabs = streams.map(({ key, title, status }) => {
    const fault = status.level === "bad" && key !== shown ? `: ${status.title}` : "";
    return { key, level: status.level, text: title + fault, current: key === shown };
  });
  rebuild("streams", tabs, () =>
    tabs.map(({ key, level, text, current }) => {
      const attributes = { class: level, href: `#${new URLSearchParams({ stream: key })}` };
      if (current) attributes["aria-current"] = "page";
      return element("a", attributes, element("i"), text);
    }),
  );
}

function showModel(model, endpoint) {
  cards?.control.destroy();
  cards?.results.destroy();
  cards = {
    control: new Control(model),
    electrodes: new Electrodes(model),
    results: new Results(model),
  };
  const { pipeline, adapt, sfreq } = model;
  const method = pipeline === adapt ? pipeline : `${pipeline} with ${adapt}`;
  setText("model", `${method} · ${sfreq} Hz · ${endpoint}`);
}

function showStatus(card, { level, title, detail }) {
  setLevel(byId(`${card}-dot`), level);
  setText(`${card}-title`, title);
  setText(`${card}-detail`, detail);
}

function show(view) {
  showHeadline(view.headline);
  showStreams(view.streams, view.shown);
  if (known.edition && view.edition !== known.edition && !view.notice) {
    reconnection = `The monitor restarted at ${new Date().toLocaleTimeString("en-GB")}.`;
  }
  setText("notice", view.notice || reconnection);
  byId("stream").hidden = !view.present;
  if (view.model) showModel(view.model, view.endpoint);
  if (view.history) cards.results.show(view.history);
  if (view.present) {
    byId("stream").classList.toggle("stale", !view.present.live);
    cards.control.show(view.present);
    cards.electrodes.show(view.present, view.headline);
    showStatus("learning", view.present.learning);
    showStatus("timing", view.present.timing);
    setText("late", view.present.timing.late);
    cards.results.showAmplitude(view.present.amplitude);
  }
  Object.assign(known, { edition: view.edition, revision: view.revision ?? "" });
}

/** The session, or null. With `wait`, the monitor answers when it has next heard from the server. */
async function ask(wait) {
  const stream = new URLSearchParams(location.hash.slice(1)).get("stream") ?? "";
  const query = new URLSearchParams({ ...known, stream, wait: wait ? "1" : "" });
  try {
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function showTrouble(title, detail) {
  showHeadline({ level: "bad", title, detail });
  showStreams([], "");
  byId("stream").classList.add("stale");
}

async function follow() {
  let [view, serverGone] = [null, false];
  for (;;) {
    view = await ask(view !== null);
    if (view) {
      serverGone = view.server_gone;
      show(view);
    } else {
      if (serverGone) showTrouble("The server and its monitor have stopped", WHEN_BACK);
      else showTrouble("The monitor is not answering", WHEN_BACK);
      await new Promise((resolve) => setTimeout(resolve, RETRY));
    }
  }
}

// A page that has stopped must not go on saying that all is well.
follow().catch((error) => showTrouble("This page has failed", `Reload it. ${error}`));
