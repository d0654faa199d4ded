// Formats counts, durations and sizes for the report page.

const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
const HOUR_MS = 60 * MINUTE_MS;
const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

// `formatCount(1234)` is "1,234".
const formatCount = new Intl.NumberFormat("en").format;

function formatRowCount(count) {
  return count === 1 ? "1 row" : `${formatCount(count)} rows`;
}

// Returns the unit in which a duration is easiest to read.
function timeUnitFor(ms) {
  if (ms < 2 * MINUTE_MS) return { name: "s", ms: SECOND_MS };
  if (ms < 2 * HOUR_MS) return { name: "min", ms: MINUTE_MS };
  return { name: "h", ms: HOUR_MS };
}

function formatDuration(ms) {
  const unit = timeUnitFor(ms);
  return `${Number((ms / unit.ms).toFixed(1))} ${unit.name}`;
}

function formatSize(bytes) {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toPrecision(3))} ${SIZE_UNITS[power]}`;
}
