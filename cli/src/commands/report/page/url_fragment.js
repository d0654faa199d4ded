// Keeps the report page's view (its filters, search, page number and expanded table row) in the fragment of its URL, so
// that a view can be reloaded and sent to others:
//
//     report.html#status=failed&repository=psf%2Frequests&search=timeout&page=2&row=psf__requests-1724
//
// A view is an object with one property for each parameter of the fragment. `row` is the id of the expanded row. A
// property that is not set is "", except that `page` defaults to 1. A URL is untrusted input, so its values are only
// compared with the report's data, or shown as text.
/* global FILTER_FIELDS */

const VIEW_TEXT_FIELDS = [...FILTER_FIELDS, "search", "row"];

function viewFromUrlFragment() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const view = { page: Math.max(1, parseInt(parameters.get("page"), 10) || 1) };
  for (const field of VIEW_TEXT_FIELDS) view[field] = parameters.get(field) ?? "";
  return view;
}

function urlFragmentOf(view) {
  const parameters = new URLSearchParams();
  for (const field of VIEW_TEXT_FIELDS) {
    if (view[field]) parameters.set(field, view[field]);
  }
  if (view.page > 1) parameters.set("page", view.page);
  return `#${parameters}`;
}
