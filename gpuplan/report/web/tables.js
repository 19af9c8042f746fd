"use strict";
// Tables that sort, and the one way in which these scripts put anything on the page.

/** Strings among the children become text, and never markup. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat(Infinity).filter((child) => child || child === ""));
  return node;
}

const byWords = new Intl.Collator("en", { numeric: true }).compare;

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const sign = header.ariaSort === "ascending" ? -1 : 1;
  const rows = [...body.rows].map((row) => {
    const text = row.cells[header.cellIndex].textContent;
    return { row, text, number: Number(text.replaceAll(",", "").replace("inf", "Infinity") || "-Infinity") };
  });
  const areNumbers = rows.every(({ number }) => !Number.isNaN(number));
  rows.sort((one, other) => sign * (areNumbers ? one.number - other.number || 0 : byWords(one.text, other.text)));
  body.append(...rows.map(({ row }) => row));
  for (const other of header.parentElement.cells) other.ariaSort = null;
  header.ariaSort = sign > 0 ? "ascending" : "descending";
}

for (const header of document.querySelectorAll("table[data-sorts] th")) {
  header.replaceChildren(element("button", { onclick: () => sortBy(header) }, header.textContent));
}
