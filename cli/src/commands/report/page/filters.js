// Draws the report page's filters. Rows (tasks) can be filtered by status, cause of failure and repository. Each value
// has a button that shows its number of rows. Each active filter also has a "chip", a small button that removes the
// filter. The global `view` holds the filters' current values.
/* global byId, element, faintParagraph, outcomeClass, formatCount, FILTER_FIELDS, filterRows, groupRows,
   view, changeFilters */

// How many repositories are listed until the user asks for all of them. The limit is needed because the buttons are
// drawn again at each keystroke of a search, and some datasets have thousands of repositories.
let maxRepositories = 50;

// Draws all filter buttons and chips. `searchedRows` are the rows that match the search, before any filter is applied.
function drawFilters(searchedRows) {
  // Groups the rows by `field`, after applying every filter except the one on `field`. For example, all statuses stay
  // listed while one status is selected, so that the user can switch to another.
  const groupsBy = (field) => groupRows(filterRows(searchedRows, { ...view, [field]: "" }), field);
  const focusedId = document.activeElement.id;

  const statusButtons = groupsBy("status").map(([status, rows]) => countButton("status", status, rows));
  fillList("statuses", statusButtons, "No row matches.");
  const causeGroups = groupsBy("cause").filter(([cause]) => cause !== "");
  const causeButtons = causeGroups.map(([cause, rows]) => countButton("cause", cause, rows));
  fillList("causes", causeButtons, "No matching row has a cause of failure.");
  drawRepositories(groupsBy("repository"));
  byId("chips").replaceChildren(...FILTER_FIELDS.filter((field) => view[field]).map(chip));

  // Redrawing may have replaced the focused button. Restore the focus, so that a keyboard user keeps their place.
  byId(focusedId)?.focus({ preventScroll: true });
}

function fillList(listId, items, textIfEmpty) {
  byId(listId).replaceChildren(...items);
  if (items.length === 0) byId(listId).append(faintParagraph(textIfEmpty));
}

// Returns a button that sets `filters`, such as `{ status: "failed" }`, or clears them if they are set already.
function filterButton(className, filters, ...children) {
  const fields = Object.keys(filters);
  const isSet = fields.every((field) => view[field] === filters[field]);
  const cleared = Object.fromEntries(fields.map((field) => [field, ""]));
  const onclick = () => changeFilters(isSet ? cleared : filters);
  const id = `filter-${new URLSearchParams(filters)}`;
  return element("button", { id, className, ariaPressed: String(isSet), onclick }, ...children);
}

// Returns a filter button that shows a value, and the number of rows that have the value.
function countButton(field, value, rows) {
  const label = element("span", { className: field === "status" ? outcomeClass(rows[0].ok) : "" }, value);
  const count = element("span", { className: "count" }, formatCount(rows.length));
  return filterButton("option", { [field]: value }, label, " ", count);
}

function drawRepositories(groups) {
  const items = groups.slice(0, maxRepositories).map(([repository, rows]) => repositoryItem(repository, rows));
  if (groups.length > maxRepositories) {
    const onclick = () => {
      const firstAdded = maxRepositories;
      maxRepositories = Infinity;
      drawRepositories(groups);
      byId("repositories").children[firstAdded].querySelector("button").focus();
    };
    items.push(element("button", { onclick }, `Show all ${formatCount(groups.length)} repositories`));
  }
  fillList("repositories", items, "No row matches.");
}

// Returns a repository's button, a bar that shows the share of its rows that passed, and a count for each status. The
// counts wrap onto further lines, so that a narrow window hides none of them.
function repositoryItem(repository, rows) {
  const passedPercent = (100 * rows.filter((row) => row.ok).length) / rows.length;
  const bar = element("div", { className: "bar" }, element("div", { style: `width: ${passedPercent}%` }));
  const statusCounts = groupRows(rows, "status").map(([status, rowsWithStatus]) => {
    const className = `status-count ${outcomeClass(rowsWithStatus[0].ok)}`;
    return filterButton(className, { repository, status }, `${formatCount(rowsWithStatus.length)} ${status}`);
  });
  return element("div", { className: "repository" }, countButton("repository", repository, rows), bar, ...statusCounts);
}

function chip(field) {
  const label = `${field}: ${view[field]}`;
  const onclick = () => {
    changeFilters({ [field]: "" });
    byId("row-list").focus({ preventScroll: true });
  };
  return element("button", { className: "chip", ariaLabel: `Remove the filter ${label}`, onclick }, `${label} ×`);
}
