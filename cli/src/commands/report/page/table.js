// Draws one page of the report's table, which lists dataset rows (tasks). Clicking a row opens it to show its details.
// Each dataset row is a `<tbody>`. Its first `<tr>` is the summary line. An open row has a second `<tr>` for the
// details. `view` is the page's state, and `view.row` is the id of the open row, or "".
/* global byId, element, outcomeClass, formatCount, formatDuration, loadDetails, view, toggleRow */

const ROWS_PER_PAGE = 50;

// The rows on the current page, as `{ row, body }` by id.
const drawnRows = new Map();

// Draws page `view.page` of `rows`, and corrects `view.page` if it is past the end. If a row is open, the page that has
// that row is drawn instead, so that a URL can link to a row by its id alone.
function drawTable(rows) {
  const pageCount = Math.max(1, Math.ceil(rows.length / ROWS_PER_PAGE));
  const openIndex = rows.findIndex((row) => row.id === view.row);
  view.page = openIndex >= 0 ? Math.floor(openIndex / ROWS_PER_PAGE) + 1 : Math.min(view.page, pageCount);
  const start = (view.page - 1) * ROWS_PER_PAGE;

  byId("rows").replaceChildren(byId("rows").tHead);
  drawnRows.clear();
  for (const row of rows.slice(start, start + ROWS_PER_PAGE)) {
    const body = element("tbody", {}, createSummaryLine(row));
    byId("rows").append(body);
    drawnRows.set(row.id, { row, body });
  }

  const range = `${formatCount(start + 1)}–${formatCount(start + drawnRows.size)}`;
  byId("found").textContent = rows.length > 0 ? `${range} of ${formatCount(rows.length)}` : "none match";
  byId("pager").hidden = pageCount === 1;
  byId("page-number").textContent = `Page ${formatCount(view.page)} of ${formatCount(pageCount)}`;
  byId("previous").disabled = view.page === 1;
  byId("next").disabled = view.page === pageCount;
}

function createSummaryLine(row) {
  const button = element("button", { className: "row-id", ariaExpanded: "false" }, row.id);
  const timeCell = element("td", { className: "time" }, formatDuration(row.totalMs));
  // `sharedMs` is the part of the total time that went to steps which other rows use too.
  if (row.sharedMs > 0) timeCell.append(" ", element("small", {}, `incl. ${formatDuration(row.sharedMs)} shared`));
  const onclick = (event) => {
    // Selecting text with the mouse also fires a click, which must not open or close the row.
    if (event.target !== button && !getSelection().isCollapsed) return;
    // If an open row above closes, this line moves up. Scrolling by the same distance keeps the line under the pointer.
    const topBefore = button.getBoundingClientRect().top;
    toggleRow(row.id);
    scrollBy(0, button.getBoundingClientRect().top - topBefore);
  };
  return element(
    "tr",
    { className: "line", onclick },
    element("td", {}, button),
    element("td", { className: `status ${outcomeClass(row.ok)}` }, row.status),
    timeCell,
    element("td", { className: "cause" }, row.causeText),
  );
}

// Returns a sentence that explains an empty table or a missing row, or "" if neither needs explaining.
function noticeText() {
  if (view.row && !drawnRows.has(view.row)) {
    return `The address names the row “${view.row}”, which is not in this list.`;
  }
  return drawnRows.size === 0 ? "No row matches. Remove a filter, or search for fewer words." : "";
}

// Opens the row that the view names, scrolls it into sight, and closes any other row.
async function drawOpenRow() {
  for (const { row, body } of drawnRows.values()) {
    body.querySelector(".row-id").ariaExpanded = String(row.id === view.row);
    body.rows[1]?.remove();
  }
  byId("notice").textContent = noticeText();
  if (!drawnRows.has(view.row)) return;

  const { row, body } = drawnRows.get(view.row);
  const cell = element("td", { colSpan: 4, className: "details" });
  body.append(element("tr", {}, cell));
  const details = await loadDetails(row);
  // The user may have closed the row while its details were loading.
  if (!cell.isConnected) return;
  cell.append(...details);
  const log = cell.querySelector(".log");
  log.scrollTop = log.scrollHeight;
  // Show as much of the details as fits, but never push the row's own line out of the window.
  body.scrollIntoView({ block: "nearest" });
  body.rows[0].scrollIntoView({ block: "nearest" });
  if (document.activeElement !== byId("search")) body.querySelector(".row-id").focus({ preventScroll: true });
}
