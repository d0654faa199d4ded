// Draws the report page's timeline and disk figures, from the data of `timeline.rs` and `disk.rs`. Both cover all rows
// (tasks) of the report, whichever filters the user has set.
/* global byId, element, svgElement, faintParagraph, formatCount, formatDuration, formatSize, timeUnitFor */

const COLOURS = ["#4e79a7", "#f28e2b", "#76b7b2", "#e15759", "#edc948", "#59a14f", "#b07aa1", "#9c755f", "#bab0ac"];

// The time axis is divided into at most this many intervals. With more, its labels would overlap on a phone.
const MAX_AXIS_INTERVALS = 6;

function colourOf(index) {
  return COLOURS[index % COLOURS.length];
}

function legend(labels) {
  const entries = labels.map((label, index) => {
    const swatch = element("i", { style: `background: ${colourOf(index)}` });
    return element("span", {}, swatch, label);
  });
  return element("p", { className: "legend" }, ...entries);
}

// Draws a stacked bar chart, with one series for each step name and one bar for each bucket of time.
function drawTimeline({ durationMs, series }) {
  if (durationMs === 0) {
    byId("timeline").append(faintParagraph("No step has run."));
    return;
  }
  const chart = svgElement("svg", { preserveAspectRatio: "none", role: "img", "aria-label": "Steps over time" });
  // `concurrency` has one number for each bucket: the average number of steps of that name that were running.
  const stackHeights = series[0].concurrency.map(() => 0);
  for (const [index, { concurrency }] of series.entries()) {
    let path = "";
    for (const [bucket, height] of concurrency.entries()) {
      stackHeights[bucket] += height;
      // A rectangle, one unit wide, on top of the stack. SVG's y axis points down, so heights are negative.
      path += `M${bucket} ${-stackHeights[bucket]} h1 v${height} h-1 z`;
    }
    chart.append(svgElement("path", { d: path, fill: colourOf(index) }));
  }
  // Subtracting 0.01 keeps a floating-point error, such as 4.0000001, from being rounded up to 5.
  const peak = Math.ceil(Math.max(...stackHeights) - 0.01);
  chart.setAttribute("viewBox", `0 ${-peak} ${stackHeights.length} ${peak}`);
  byId("timeline").append(
    faintParagraph(`Steps running at once (up to ${peak}), over ${formatDuration(durationMs)}`),
    chart,
    timeAxis(durationMs),
    element("p", { className: "axis-title faint" }, "Time since the first step, without pauses"),
    legend(series.map(({ stepName, totalMs }) => `${stepName} ${formatDuration(totalMs)}`)),
  );
}

// Returns an axis whose ticks are 1, 2 or 5 times a power of ten apart.
function timeAxis(durationMs) {
  const unit = timeUnitFor(durationMs);
  const length = durationMs / unit.ms;
  const minInterval = length / MAX_AXIS_INTERVALS;
  const powerOfTen = 10 ** Math.floor(Math.log10(minInterval));
  const interval = powerOfTen * [1, 2, 5, 10].find((factor) => factor * powerOfTen >= minInterval);
  const axis = element("div", { className: "axis faint" });
  for (let tick = 0; tick <= length; tick += interval) {
    axis.append(element("span", { style: `left: ${(100 * tick) / length}%` }, `${formatCount(tick)} ${unit.name}`));
  }
  return axis;
}

// Draws the disk usage of each store. A store is the cache of step results, and other output folders may use it too.
// `total` covers the whole store, in the format of `prebake cache du --format json`. `outputFolderBytes` covers only
// this report's rows.
function drawDisk(stores) {
  if (stores.length === 0) byId("disk").append(faintParagraph("The store was gone when this report was written."));
  for (const { total, outputFolderBytes } of stores) {
    const parts = bytesByKind(total.repositories);
    const segments = parts.map(([, bytes], index) => {
      return element("div", { style: `flex: ${bytes}; background: ${colourOf(index)}` });
    });
    const folderSize = formatSize(outputFolderBytes);
    const copiesSize = formatSize(total.bytes_as_copies);
    const environments = total.environments === 1 ? "1 environment" : `${formatCount(total.environments)} environments`;
    byId("disk").append(
      element("p", {}, `This report's rows use about ${folderSize} of the store, without interpreters.`),
      element("p", {}, `The whole store takes ${formatSize(total.bytes)}, with interpreters and any other runs' rows:`),
      element("div", { className: "bar" }, ...segments),
      legend(parts.map(([kind, bytes]) => `${kind} ${formatSize(bytes)}`)),
      faintParagraph(`As separate copies, the store's ${environments} would take ${copiesSize}.`),
    );
  }
}

// Adds up all repositories' bytes for each kind of file, such as "packages". Returns `[kind, bytes]`, largest first.
function bytesByKind(repositories) {
  const totals = new Map();
  for (const [kind, bytes] of Object.values(repositories).flatMap(Object.entries)) {
    totals.set(kind, (totals.get(kind) ?? 0) + bytes);
  }
  return [...totals].sort(([, a], [, b]) => b - a);
}
