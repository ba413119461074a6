// Fetches the view twice a second and shows it. What is no longer fresh is greyed out, and the page says so.

import { duration, html, show, svg, timeOfDay } from "./dom.js";
import { SERIES_COUNT, drawLanes, drawLatency } from "./plots.js";

const FORMAT = 1;
const PERIOD_MS = 500;
const STALE_MS = 5000;

const byId = (id) => document.getElementById(id);
const token = () => location.hash.slice(1);
let view = null;
let freshAtMs = performance.now();
let faults = [];
let refusalTimer = 0;

function groupCard(group) {
  const size = group.replicas.length;
  const needs = size > 1 && group.quorum && `${group.active} of ${size} active, needs ${group.quorum}`;
  return html(
    "section",
    { class: `group size-${Math.min(size, 5)}`, "data-group": group.name },
    html(
      "div",
      { class: "title" },
      html("h2", {}, group.name, " ", html("small", {}, needs)),
      html("span", { class: `margin ${size > 1 || group.level !== "ok" ? group.level : ""}` }, group.margin),
    ),
    html("div", { class: "replicas" }, group.replicas.map((replica) => replicaTile(group, replica))),
  );
}

function replicaTile(group, replica) {
  const state = replica.state === "active" && replica.disagrees ? "outvoted" : replica.state;
  const figure = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value ?? "–"));
  const isVoted = group.replicas.length > 1;
  const order = (kind) => new URLSearchParams({ kind, device: replica.device, group: group.name });
  const button = (kind) =>
    html("button", { "data-order": order(kind), "aria-label": `${kind} ${replica.device}` }, kind);
  return html(
    "div",
    { class: `replica ${state}`, "data-device": replica.device },
    html(
      "div",
      { class: "title" },
      html("h3", { title: replica.address }, replica.device),
      html("span", { class: "state" }, state),
    ),
    html(
      "dl",
      {},
      figure("latency", duration(replica.latency_ns)),
      figure("restarts", replica.restarts),
      isVoted && figure("outvoted", replica.disagreements),
    ),
    html("div", { class: "buttons" }, isVoted && faults.map(button)),
    html("ul", {}, replica.remarks.map((remark) => html("li", {}, remark))),
  );
}

function clockRow(clock) {
  const share = Math.max(-1.2, Math.min(1.2, clock.skew_ns / clock.bound_ns));
  const at = (position) => `${50 + 40 * position}%`;
  const post = (position) => svg("line", { x1: at(position), x2: at(position), y1: "15%", y2: "85%" });
  const gauge = svg(
    "svg",
    { "aria-hidden": true },
    svg("line", { x1: at(-1), x2: at(1), y1: "50%", y2: "50%" }),
    [-1, 0, 1].map(post),
    clock.skew_ns !== null && svg("circle", { cx: at(share), cy: "50%", r: 5 }),
  );
  return html(
    "div",
    { class: clock.is_off ? "is-off" : "" },
    html("span", {}, clock.device, " ", html("small", {}, clock.source)),
    gauge,
    html("span", { class: "value" }, (clock.skew_ns >= 500 ? "+" : "") + duration(clock.skew_ns)),
  );
}

function eventRow(event) {
  const date = new Date(event.time_s * 1000);
  const isToday = date.toDateString() === new Date(view.time_s * 1000).toDateString();
  const day = !isToday && `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `;
  const reporters = event.devices.length ? `${event.devices.join(", ")}: ` : "";
  return html(
    "li",
    { class: event.level },
    html("time", {}, day, timeOfDay(event.time_s)),
    html("span", { class: "kind" }, event.kind.replaceAll("_", " ")),
    html("span", {}, html("b", { title: event.group }, reporters), event.message),
  );
}

function showBanner(level, headline, detail) {
  byId("banner").className = level;
  show(byId("headline"), headline);
  show(byId("detail"), detail);
  document.title = `${level === "ok" ? "" : "⚠ "}${view?.name ?? "Tercet"}: ${headline}`;
}

function render() {
  const isStale = performance.now() - freshAtMs > STALE_MS;
  document.body.classList.toggle("is-stale", isStale || !view?.is_running);
  if (isStale) {
    const since = view ? `What you see is from ${timeOfDay(view.time_s)}. ` : "";
    showBanner("fault", "No news from the dashboard", `${since}The system itself may be running.`);
  }
  if (!view) return;
  if (!isStale) showBanner(view.level, view.headline, view.detail);
  show(byId("name"), view.name ?? "Tercet");
  show(byId("version"), view.version && `version ${view.version.slice(0, 8)}`);
  show(byId("clock"), timeOfDay(view.time_s));
  show(byId("groups"), view.groups.map(groupCard));
  const events = view.events.map(eventRow).reverse();
  show(byId("events"), events.length ? events : html("li", { class: "none" }, "No fault, rejoin or update yet."));
  const bound = view.clocks.find((clock) => clock.bound_ns)?.bound_ns;
  show(byId("bound"), bound && `against the other devices; bound ±${duration(bound)}`);
  show(byId("clocks"), view.clocks.map(clockRow));
  const key = (group, index) => html("span", { class: `series-${index % SERIES_COUNT}` }, group.name);
  show(byId("series"), view.groups.map(key));
  drawLanes(byId("lanes"), view);
  drawLatency(byId("latency"), view);
}

async function refresh() {
  try {
    const fresh = await (await fetch("view.json", { signal: AbortSignal.timeout(STALE_MS) })).json();
    if (fresh.format !== FORMAT) return location.reload();
    if (fresh.time_s !== view?.time_s) freshAtMs = performance.now();
    view = fresh;
  } catch {
    // The view grows stale, and render says so.
  }
  setTimeout(refresh, PERIOD_MS);
  render();
}

async function inject(order) {
  const request = { method: "POST", headers: { "X-Tercet-Token": token() } };
  const refusal = await fetch(`fault?${order}`, request).then(
    (reply) => reply.text(),
    () => "The demo has ended.",
  );
  show(byId("refusal"), refusal);
  byId("refusal").hidden = !refusal;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (byId("refusal").hidden = true), STALE_MS);
}

addEventListener("resize", render);
addEventListener("click", ({ target }) => target.dataset?.order && inject(target.dataset.order));
refresh();
if (token()) {
  const offer = await fetch("faults");
  if (offer.ok) faults = (await offer.text()).split(" ");
}
