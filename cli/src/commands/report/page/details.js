// Builds the details of one row (a task) in the report page's table: its steps, its test results and the end of its
// log. They appear when the user expands the row. `details.rs` writes this data in compressed chunks, so that a large
// report loads quickly.
/* global byId, element, faintParagraph, outcomeClass, formatCount, formatRowCount, formatDuration, report */

// Returns the elements that show the row's details.
async function loadDetails(row) {
  const chunk = await decompressChunk(Math.floor(row.index / report.rowsPerChunk));
  const { steps, tests, log } = chunk[row.index % report.rowsPerChunk];
  const parts = [faintParagraph(`Repository: ${row.repository}`)];
  if (steps.length > 0) {
    parts.push(element("h3", {}, "Steps"), element("ul", { className: "steps" }, ...steps.map(stepItem)));
  }
  if (tests) parts.push(element("h3", {}, "Tests, with the reference fix"));
  for (const [listName, outcomes] of Object.entries(tests ?? {})) {
    parts.push(...outcomes.map((outcome) => testList(listName, outcome)));
  }
  parts.push(element("h3", {}, "Log"), element("pre", { className: "log" }, log ?? "There is no log."));
  return parts;
}

function decompressChunk(chunkIndex) {
  const binary = atob(byId(`chunk-${chunkIndex}`).textContent);
  const gzipped = new Blob([Uint8Array.from(binary, (character) => character.charCodeAt(0))]);
  return new Response(gzipped.stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function stepItem([name, durationMs, rowsUsingStep]) {
  const item = element("li", {}, `${name} ${formatDuration(durationMs)}`);
  if (rowsUsingStep > 1) {
    item.append(element("span", { className: "faint" }, `, shared by ${formatRowCount(rowsUsingStep)}`));
  }
  return item;
}

// Returns a collapsible list of the tests that had one outcome. `listName` is FAIL_TO_PASS (the tests that the task's
// fix should make pass) or PASS_TO_PASS (the tests that the fix must not break). `count` is the number of tests. To
// save space, a large report may leave some of them out of `names`.
function testList(listName, [outcome, count, names]) {
  const hasPassed = outcome === "passed";
  const lines = count > names.length ? [...names, `and ${formatCount(count - names.length)} more`] : names;
  const label = `${formatCount(count)} of ${listName} ${outcome}`;
  const summary = element("summary", { className: outcomeClass(hasPassed) }, label);
  return element("details", { open: !hasPassed }, summary, element("pre", {}, lines.join("\n")));
}
