// Keeps the report page's view in the fragment of its address, so that a view can be reloaded and sent to others:
//
//     report.html#status=failed&repository=psf%2Frequests&search=timeout&page=2&row=psf__requests-1724
//
// A view is an object with these same names. `row` is the id of the open row. A value that is not set is "", or 1 for
// `page`. Anyone can write an address, so its values are only compared with the data, or shown as text.
/* global FILTER_FIELDS */

const VIEW_TEXT_FIELDS = [...FILTER_FIELDS, "search", "row"];

function viewFromAddress() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const view = { page: Math.max(1, parseInt(parameters.get("page"), 10) || 1) };
  for (const field of VIEW_TEXT_FIELDS) view[field] = parameters.get(field) ?? "";
  return view;
}

function addressOf(view) {
  const parameters = new URLSearchParams();
  for (const field of VIEW_TEXT_FIELDS) {
    if (view[field]) parameters.set(field, view[field]);
  }
  if (view.page > 1) parameters.set("page", view.page);
  return `#${parameters}`;
}
