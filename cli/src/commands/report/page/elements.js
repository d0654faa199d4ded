// Helpers that build the report page's DOM. Strings become text nodes, never markup, so that an id or a log from the
// dataset cannot inject HTML. For that reason no script of the page may use `innerHTML`.

function byId(id) {
  return document.getElementById(id);
}

// Returns a new element with these DOM properties. Each child is an element or a string.
function element(tag, properties, ...children) {
  const created = Object.assign(document.createElement(tag), properties);
  created.append(...children);
  return created;
}

function svgElement(tag, attributes) {
  const created = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value);
  return created;
}

function faintParagraph(text) {
  return element("p", { className: "faint" }, text);
}

// Returns the CSS class that colours a success green and a failure red.
function outcomeClass(isSuccess) {
  return isSuccess ? "good" : "bad";
}
