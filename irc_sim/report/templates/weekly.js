// The table of desks: opening a row, sorting and filtering. A name is only ever set as text.
"use strict";
const ROWS_AT_ONCE = 25;
const ROWS_WHILE_FILTERING = 300;
const table = document.getElementById("desks");
const headings = [...table.tHead.rows[0].cells];
const filter = document.getElementById("filter");
const matches = document.getElementById("matches");

function parse([name, detail, holdings, amounts, texts, children, isRest]) {
  const words = isRest ? "" : `${name} ${detail}`.toLowerCase();
  return { name, detail, holdings, amounts, texts, isRest, words, children: children.map(parse), open: false };
}
const book = { children: JSON.parse(document.getElementById("tree").textContent).map(parse) };
let sort = { column: 2, descending: true };

function compare(one, other) {
  if (one.isRest !== other.isRest) return one.isRest - other.isRest;
  const size = (node) => (sort.column === 1 ? node.holdings : node.amounts[sort.column - 2] ?? 0);
  const order = sort.column === 0 ? one.name.localeCompare(other.name, "en", { numeric: true }) : size(one) - size(other);
  return sort.descending ? -order : order;
}

// A row stays if it matches, lies under a match, or leads to one. Those that lead to one are opened.
function applyFilter(node, text, underMatch) {
  const isMatch = text !== "" && (node.words ?? "").includes(text);
  let below = 0;
  for (const child of node.children) below += applyFilter(child, text, underMatch || isMatch);
  node.hidden = text !== "" && !isMatch && !underMatch && below === 0;
  node.open = below > 0 && !isMatch;
  node.shown = ROWS_AT_ONCE;
  return isMatch ? 1 : below;
}

function button(text, act) {
  const element = document.createElement("button");
  element.type = "button";
  element.textContent = text;
  element.addEventListener("click", act);
  return element;
}

function addRow(body, depth, content, texts) {
  const row = body.insertRow();
  const heading = row.appendChild(document.createElement("th"));
  heading.scope = "row";
  heading.style.setProperty("--depth", depth);
  heading.append(...content);
  for (const text of texts) Object.assign(row.insertCell(), { className: "number", textContent: text });
}

function nameOf(node) {
  if (node.children.length === 0) {
    const detail = Object.assign(document.createElement("span"), { className: "muted", textContent: ` ${node.detail}` });
    return [node.name, detail];
  }
  const setOpen = (open) => {
    node.open = open;
    draw();
    node.button.focus();
  };
  node.button = button(node.name, () => setOpen(!node.open));
  node.button.setAttribute("aria-expanded", node.open);
  node.button.addEventListener("keydown", (event) => {
    if (event.key === "ArrowRight" || event.key === "ArrowLeft") setOpen(event.key === "ArrowRight");
  });
  return [node.button];
}

function addChildren(body, parent, depth) {
  const children = parent.children.filter((child) => !child.hidden).sort(compare);
  const shown = children.slice(0, parent.shown);
  for (const node of shown) {
    addRow(body, depth, nameOf(node), [node.holdings.toLocaleString("en"), ...node.texts]);
    if (node.open) addChildren(body, node, depth + 1);
  }
  if (shown.length === children.length) return;
  const more = button(`Show more: ${(children.length - shown.length).toLocaleString("en")} left`, () => {
    parent.shown *= 4;
    draw();
    (children[shown.length].button ?? filter).focus({ preventScroll: true });
  });
  more.className = "more";
  addRow(body, depth, [more], headings.slice(1).map(() => ""));
}

function draw() {
  const body = document.createElement("tbody");
  addChildren(body, book, 0);
  table.tBodies[0].replaceWith(body);
  headings.forEach((heading, column) => {
    if (column === sort.column) heading.setAttribute("aria-sort", sort.descending ? "descending" : "ascending");
    else heading.removeAttribute("aria-sort");
  });
}

function close(node) {
  node.open = false;
  node.children.forEach(close);
}

function refilter() {
  const text = filter.value.trim().toLowerCase();
  const count = applyFilter(book, text, false);
  const many = count > ROWS_WHILE_FILTERING;
  if (many) close(book);
  const found = count === 1 ? "1 row matches." : `${count.toLocaleString("en")} rows match.`;
  const advice = many ? " Open a desk to see them." : "";
  matches.textContent = text === "" ? "" : `${found}${advice} The sums are still those of whole desks and ratings.`;
  draw();
}

headings.forEach((heading, column) => {
  heading.addEventListener("click", () => {
    sort = { column, descending: column === sort.column ? !sort.descending : column > 0 };
    draw();
  });
});
filter.addEventListener("input", refilter);
for (const element of document.querySelectorAll(".interactive")) element.hidden = false;
refilter();
