// Shows the data that the page carries. All of it reaches the page as text nodes, never as markup.
"use strict";

const PAGE_SIZE = 100;
const COLOURS = ["#4e79a7", "#f28e2b", "#76b7b2", "#e15759", "#edc948", "#59a14f", "#b07aa1", "#9c755f", "#bab0ac"];
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const rows = data.rows
  .map(([id, status, ok, group, kind, cause, seconds], at) => {
    const text = [id, status, group, kind, cause].join("\n").toLowerCase();
    return { id, status, ok, group, kind, cause, seconds, at, text };
  })
  .sort((a, b) => a.ok - b.ok);
const view = { filter: {}, page: 0 };

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const number = (value) => value.toLocaleString("en");
const tone = (ok) => (ok ? "good" : "bad");
const cell = (content, className = "") => make("td", { className }, content);
const faint = (text) => make("p", { className: "faint" }, text);

function duration(seconds) {
  if (seconds < 120) return `${+seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${+(bytes / 1024 ** power).toPrecision(3)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

// The largest group comes first.
function grouped(list, field) {
  const groups = new Map();
  for (const row of list) {
    if (!groups.has(row[field])) groups.set(row[field], []);
    groups.get(row[field]).push(row);
  }
  return [...groups].sort((a, b) => b[1].length - a[1].length);
}

function filterButton(className, text, filter) {
  const onclick = () => {
    Object.assign(view, { filter, page: 0 });
    showRows();
    byId("search").scrollIntoView({ block: "nearest" });
  };
  return make("button", { className, onclick }, text);
}

function showCounts() {
  const statuses = grouped(rows, "status");
  byId("title").textContent = document.title = `${data.title ?? "prebake"}: ${number(rows.length)} rows`;
  for (const [status, list] of statuses) {
    byId("statuses").append(filterButton(`chip ${tone(list[0].ok)}`, `${number(list.length)} ${status}`, { status }));
  }
  const headings = statuses.map(([status]) => make("th", { className: "number" }, status));
  byId("groups").append(make("tr", {}, make("th"), ...headings, make("th")));
  for (const [group, list] of grouped(rows, "group")) {
    const own = new Map(grouped(list, "status"));
    const counts = statuses.map(([status]) =>
      cell(own.has(status) ? filterButton("link", number(own.get(status).length), { group, status }) : "", "number"));
    const share = make("div", { style: `width: ${(100 * list.filter((row) => row.ok).length) / list.length}%` });
    const bar = cell(make("div", { className: "bar" }, share));
    byId("groups").append(make("tr", {}, cell(filterButton("link", group, { group })), ...counts, bar));
  }
  const causes = grouped(rows.filter((row) => row.kind), "kind");
  byId("causes").append(...causes.map(([kind, list]) => filterButton("chip", `${number(list.length)} ${kind}`, { kind })));
  if (!causes.length) byId("causes").append(faint("No row has failed."));
}

function legend(parts) {
  const swatch = (at) => make("i", { style: `background: ${COLOURS[at % COLOURS.length]}` });
  return make("p", {}, ...parts.map((text, at) => make("span", { className: "key" }, swatch(at), text)));
}

function drawing(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return element;
}

function showTimeline({ seconds, steps }) {
  if (!steps.length) return byId("timeline").append(faint("No step has run."));
  const heights = steps[0][2].map(() => 0);
  const areas = steps.map(([, , busy], at) => {
    const bars = busy.map((count, slot) => `M${slot} ${-(heights[slot] += count)}h1v${count}h-1z`);
    return drawing("path", { d: bars.join(""), fill: COLOURS[at % COLOURS.length] });
  });
  const most = Math.max(1, Math.round(Math.max(...heights)));
  const box = `0 ${-most} ${heights.length} ${most}`;
  const chart = drawing("svg", { viewBox: box, preserveAspectRatio: "none", role: "img", "aria-label": "Steps at work" });
  chart.append(...areas);
  const caption = faint(`Steps at work, up to ${most} at once, over ${duration(seconds)}. Pauses are left out.`);
  byId("timeline").append(chart, caption, legend(steps.map(([name, total]) => `${name} ${duration(total)}`)));
}

function showDisk(disks) {
  if (!disks.length) byId("disk").append(faint("The store is not there any more."));
  for (const disk of disks) {
    const kinds = new Map();
    for (const [kind, bytes] of Object.values(disk.repositories).flatMap(Object.entries)) {
      kinds.set(kind, (kinds.get(kind) ?? 0) + bytes);
    }
    const parts = [...kinds].sort((a, b) => b[1] - a[1]);
    const piece = ([, bytes], at) => make("div", { style: `flex: ${bytes}; background: ${COLOURS[at]}` });
    const copies = `As separate copies, its ${number(disk.environments)} environments would take ${size(disk.bytes_as_copies)}.`;
    byId("disk").append(
      make("p", {}, `The store takes ${size(disk.bytes)}. ${copies}`),
      make("div", { className: "bar", style: "display: flex" }, ...parts.map(piece)),
      legend(parts.map(([kind, bytes]) => `${kind} ${size(bytes)}`)),
    );
  }
}

async function detailsOf(row) {
  const packed = atob(byId(`chunk-${Math.floor(row.at / data.chunk)}`).textContent);
  const bytes = new Blob([Uint8Array.from(packed, (letter) => letter.charCodeAt(0))]);
  const chunk = await new Response(bytes.stream().pipeThrough(new DecompressionStream("gzip"))).json();
  return chunk[row.at % data.chunk];
}

async function toggle(row, line, button) {
  button.ariaExpanded = String(button.ariaExpanded !== "true");
  if (button.ariaExpanded === "false") return line.nextSibling.remove();
  const box = make("td", { colSpan: 4, className: "details" });
  line.after(make("tr", {}, box));
  const { tests, steps, log } = await detailsOf(row);
  box.append(faint(steps.map(([name, milliseconds]) => `${name} ${duration(milliseconds / 1000)}`).join(" · ")));
  for (const [list, outcomes] of Object.entries(tests ?? {})) {
    for (const [outcome, count, names] of outcomes) {
      const more = count > names.length ? [`and ${number(count - names.length)} more`] : [];
      const summary = make("summary", { className: tone(outcome === "passed") }, `${number(count)} of ${list} ${outcome}`);
      box.append(make("details", { open: outcome !== "passed" }, summary, make("pre", {}, names.concat(more).join("\n"))));
    }
  }
  const text = make("pre", { className: "log" }, log ?? "There is no log.");
  box.append(make("h3", {}, "Log"), text);
  text.scrollTop = text.scrollHeight;
}

function showRows() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const wanted = Object.entries(view.filter);
  const found = rows.filter((row) =>
    wanted.every(([field, value]) => row[field] === value) && words.every((word) => row.text.includes(word)));
  const start = view.page * PAGE_SIZE;
  const lines = found.slice(start, start + PAGE_SIZE).map((row) => {
    const button = make("button", { className: "link", ariaExpanded: "false" }, row.id);
    const cause = [row.kind, row.cause].filter(Boolean).join(": ");
    const line = make("tr", {}, cell(button), cell(row.status, tone(row.ok)), cell(duration(row.seconds), "number"), cell(cause));
    button.onclick = () => toggle(row, line, button);
    return line;
  });
  byId("rows").tBodies[0].replaceChildren(...lines);
  byId("filter").replaceChildren(wanted.length ? filterButton("chip", `${Object.values(view.filter).join(", ")} ×`, {}) : "");
  byId("found").textContent = found.length ? `${number(start + 1)}–${number(start + lines.length)} of ${number(found.length)}` : "none";
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_SIZE >= found.length;
}

function turnTo(page) {
  view.page = page;
  showRows();
}

byId("search").oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(view.page - 1);
byId("next").onclick = () => turnTo(view.page + 1);
showCounts();
showTimeline(data.timeline);
showDisk(data.disks);
showRows();
