// Starts the report page, and handles the user's actions. Each action changes `view`, redraws the page, and saves
// `view` in the page's address (URL). Back, Forward and a reload read `view` from the address again.
/* global byId, element, outcomeClass, formatCount, formatRowCount, report, allRows, searchRows, filterRows, groupRows,
   viewFromUrlFragment, urlFragmentOf, drawFilters, drawTable, drawOpenRow, drawTimeline, drawDisk */

// What the user is looking at: the filters, the search, the page number and the open row. `view.row` is the id of the
// table row whose details are open.
let view;

// Whether the latest history entry came from typing a search. Further keystrokes then replace that entry, so that Back
// undoes the whole search and not one letter.
let isTypingSearch = false;

function drawView() {
  const searchedRows = searchRows(view.search);
  drawFilters(searchedRows);
  drawTable(filterRows(searchedRows, view));
  drawOpenRow();
}

function loadViewFromUrlFragment() {
  view = viewFromUrlFragment();
  isTypingSearch = false;
  byId("search").value = view.search;
  drawView();
}

function addViewToHistory() {
  isTypingSearch = false;
  history.pushState(null, "", urlFragmentOf(view));
}

// Sets the filters in `changes`, such as `{ status: "failed" }`, and keeps the others. "" clears a filter.
function changeFilters(changes) {
  view = { ...view, ...changes, page: 1, row: "" };
  drawView();
  addViewToHistory();
  const matchCountLabel = byId("found");
  matchCountLabel.scrollIntoView({ block: "nearest" });
}

function changeSearch(search) {
  view = { ...view, search, page: 1, row: "" };
  drawView();
  if (isTypingSearch) history.replaceState(null, "", urlFragmentOf(view));
  else addViewToHistory();
  isTypingSearch = true;
}

function turnToPage(page) {
  view = { ...view, page, row: "" };
  drawView();
  addViewToHistory();
  jumpTo("row-list");
}

function toggleRow(id) {
  view = { ...view, row: view.row === id ? "" : id };
  drawOpenRow();
  addViewToHistory();
}

// Scrolls to the top of a section, and makes the Tab key continue from there. An ordinary `#section` link cannot be
// used, because it would overwrite the URL fragment that holds `view`.
function jumpTo(sectionId) {
  byId(sectionId).focus({ preventScroll: true });
  byId(sectionId).scrollIntoView();
}

document.title = `${report.title ?? "prebake"}: ${formatRowCount(allRows.length)}`;
byId("title").textContent = document.title;
for (const [status, rows] of groupRows(allRows, "status")) {
  const label = `${formatCount(rows.length)} ${status}`;
  byId("header").append(element("span", { className: outcomeClass(rows[0].ok) }, label));
}
drawTimeline(report.timeline);
drawDisk(report.stores);

byId("search").oninput = (event) => changeSearch(event.target.value);
byId("previous").onclick = () => turnToPage(view.page - 1);
byId("next").onclick = () => turnToPage(view.page + 1);
byId("skip-to-filters").onclick = () => jumpTo("filters");
// The page scrolls to the open row by itself. The browser must not then restore an old scroll position.
history.scrollRestoration = "manual";
addEventListener("popstate", loadViewFromUrlFragment);
loadViewFromUrlFragment();
