// The two plots over time, which share one axis.

import { duration, show, svg, timeOfDay } from "./dom.js";

const SPAN_MIN_S = 60;
const TICKS_S = [10, 15, 30, 60, 120, 300];
const MARKED = new Set(["down", "silenced", "injected", "cold_start", "rejoined"]);
export const SERIES_COUNT = 6;

const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const shorten = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

// The axis grows from a minute to the whole window, as the history does.
function timeAxis(view, element) {
  const width = element.getBoundingClientRect().width;
  const left = Math.min(8.5 * rem(), width * 0.3);
  const oldest = Math.min(view.time_s, ...view.groups.map((group) => group.latency[0][0]));
  const span = Math.min(view.window_s, Math.max(SPAN_MIN_S, view.time_s - oldest));
  const start = view.time_s - span;
  const x = (time) => +(left + Math.min(1, Math.max(0, (time - start) / span)) * (width - left)).toFixed(1);
  const step = TICKS_S.find((each) => (each / span) * (width - left) > 5.5 * rem()) ?? TICKS_S.at(-1);
  const ticks = [];
  for (let time = Math.ceil(start / step) * step; time < view.time_s; time += step) ticks.push(time);
  const draw = (bottom) => [
    ticks.map((time) => svg("line", { class: "grid", x1: x(time), x2: x(time), y1: 0, y2: bottom })),
    ticks
      .filter((time) => x(time) < width - 1.8 * rem())
      .map((time) => svg("text", { class: "tick", x: x(time), y: bottom + 1.1 * rem() }, timeOfDay(time))),
  ];
  const updates = (bottom) =>
    view.events
      .filter((event) => event.level === "update" && event.time_s >= start)
      .map((event) =>
        svg("line", { class: "update", x1: x(event.time_s), x2: x(event.time_s), y1: 0, y2: bottom }, tip(event)),
      );
  return { width, left, start, x, draw, updates };
}

const tip = (event) => svg("title", {}, `${timeOfDay(event.time_s)} ${event.message}`);

export function drawLanes(element, view) {
  const axis = timeAxis(view, element);
  const pitch = 1.6 * rem();
  const lanes = view.groups.flatMap((group) => group.replicas.map((replica) => [group.name, replica]));
  const bottom = lanes.length * pitch;
  element.setAttribute("height", bottom + 1.4 * rem());
  const rows = lanes.map(([group, replica], index) => drawLane(view, axis, group, replica, (index + 0.5) * pitch));
  show(element, svg("g", {}, axis.draw(bottom)), rows, axis.updates(bottom));
}

function drawLane(view, axis, group, replica, middle) {
  const half = 0.45 * rem();
  const spans = replica.spans.map(([time, state], index) => {
    const [x, end] = [axis.x(time), axis.x(replica.spans[index + 1]?.[0] ?? view.time_s)];
    const box = { class: state, x, y: middle - half, width: Math.max(2, end - x), height: 2 * half };
    return state && svg("rect", box, svg("title", {}, `${state} since ${timeOfDay(time)}`));
  });
  const marks = view.events
    .filter((event) => MARKED.has(event.kind) && event.time_s >= axis.start)
    .filter((event) => event.devices.includes(replica.device) && [group, ""].includes(event.group))
    .map((event) => {
      const side = event.level === "repair" ? 1 : -1; // A fault points down at the lane, and a repair up.
      const d = `M${axis.x(event.time_s)} ${middle}l${-half * 0.8} ${side * half * 1.6}h${half * 1.6}z`;
      return svg("path", { class: `mark ${event.level}`, d }, tip(event));
    });
  const room = Math.floor(axis.left / (0.5 * rem())) - 1;
  const device = shorten(replica.device, room);
  const rest = room - device.length > 3 && ` ${shorten(group, room - device.length - 1)}`;
  const full = svg("title", {}, `${replica.device}, group ${group}`);
  const label = svg("text", { class: "label", x: 0, y: middle }, device, svg("tspan", {}, rest), full);
  return svg("g", {}, label, spans, marks);
}

// The scale is logarithmic, since a stall is a thousand times the usual latency.
export function drawLatency(element, view) {
  const axis = timeAxis(view, element);
  const [top, bottom] = [0.5 * rem(), element.getBoundingClientRect().height - 1.4 * rem()];
  const power = (ns) => Math.log10(Math.max(ns, 1e3));
  let [low, high] = [5, 7];
  for (const [, mean, worst] of view.groups.flatMap((group) => group.latency)) {
    if (mean === null) continue;
    [low, high] = [Math.min(low, Math.floor(power(mean))), Math.max(high, Math.ceil(power(worst)))];
  }
  const y = (ns) => +(bottom - ((power(ns) - low) / (high - low)) * (bottom - top)).toFixed(1);
  const levels = Array.from({ length: high - low + 1 }, (_, index) => 10 ** (low + index)).map((ns) => [
    svg("line", { class: "grid", x1: axis.left, x2: axis.width, y1: y(ns), y2: y(ns) }),
    svg("text", { class: "level", x: axis.left - 0.5 * rem(), y: y(ns) }, duration(ns)),
  ]);
  const series = view.groups.map((group, index) => {
    const trace = (points, column) => points.map((point) => `${axis.x(point[0])} ${y(point[column])}`).join("L");
    const runs = unbroken(group.latency);
    const band = runs.map((run) => `M${trace(run, 2)}L${trace([...run].reverse(), 1)}z`).join("");
    const line = runs.map((run) => `M${trace(run, 1)}h0`).join("");
    const paths = [svg("path", { class: "band", d: band }), svg("path", { class: "line", d: line })];
    return svg("g", { class: `series-${index % SERIES_COUNT}` }, paths);
  });
  show(element, svg("g", {}, axis.draw(bottom)), svg("g", {}, levels), series, axis.updates(bottom));
}

function unbroken(points) {
  const runs = [[]];
  for (const point of points) {
    if (point[1] === null) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}
