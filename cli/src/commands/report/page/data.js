// Reads the data that `prebake report` embedded in the page, and selects rows from it. A row is one task.
/* global byId */

// The fields of a row by which the page can filter.
const FILTER_FIELDS = ["status", "cause", "repository"];

const report = JSON.parse(byId("data").textContent);

// The rows that did not pass come first. The embedded rows are ordered by id and the sort is stable, so both the failed
// and the passed rows stay ordered by id.
const allRows = report.rows.map(parseRow).sort((a, b) => a.ok - b.ok);

// Turns the array that `table.rs` wrote into an object. `index` is the row's position in the embedded data. `sharedMs`
// is the part of `totalMs` spent in steps whose results other rows use too.
function parseRow([id, status, ok, repositoryOrNull, cause, message, totalMs, sharedMs], index) {
  const repository = repositoryOrNull || "(none)";
  // `causeText` is both shown in the table and searched, so that text copied from the table finds its row.
  const causeText = cause && message ? `${cause}: ${message}` : cause || message;
  const searchText = `${id} ${status} ${repository} ${causeText}`.toLowerCase();
  return { index, id, status, ok, repository, cause, causeText, totalMs, sharedMs, searchText };
}

// Returns the rows that contain every word of the search, in any order and in any case.
function searchRows(search) {
  const words = search.toLowerCase().match(/\S+/g) ?? [];
  return allRows.filter((row) => words.every((word) => row.searchText.includes(word)));
}

// Returns the rows that match every filter. `filters` has a value for each of FILTER_FIELDS, where "" matches all rows.
function filterRows(rows, filters) {
  const activeFields = FILTER_FIELDS.filter((field) => filters[field]);
  return rows.filter((row) => activeFields.every((field) => row[field] === filters[field]));
}

// Returns a `[value, rows]` pair for each value that the field has, with the largest group first.
function groupRows(rows, field) {
  const groups = [...Map.groupBy(rows, (row) => row[field])];
  return groups.sort(([, a], [, b]) => b.length - a.length);
}
