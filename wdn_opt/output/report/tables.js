"use strict";
// Tables on the page: plain, or with sorting, searching and a download.

const FIRST_ROWS = 15;
const MORE_ROWS = 100;
const LONGEST_UNWRAPPED = 16; // characters, so that IDs stay on one line

function digitsFor(cells) {
  const numbers = cells.filter((cell) => typeof cell === "number");
  const largest = numbers.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  if (numbers.every(Number.isInteger) || largest >= 1e4) return 0;
  return largest >= 1e3 ? 1 : largest >= 1 ? 2 : 3;
}

function fillTable(target, table, rows = indices([...table.values()][0])) {
  const [head, body] = [document.createElement("thead"), document.createElement("tbody")];
  const [titles, lines] = [head.insertRow(), rows.map(() => body.insertRow())];
  for (const [name, cells] of table) {
    const digits = digitsFor(cells);
    const isText = cells.every((cell) => typeof cell !== "number") && (!cells.isFigures);
    const className = isText ? (cells.some((cell) => cell?.length > LONGEST_UNWRAPPED) ? "text prose" : "text") : "";
    const add = (line, tag, textContent) => {
      line.appendChild(Object.assign(document.createElement(tag), { textContent, className })).dataset.column = name;
    };
    add(titles, "th", data.headings[name] ?? name);
    rows.forEach((row, n) => add(lines[n], "td", typeof cells[row] === "number" ? number(cells[row], digits) : cells[row] ?? ""));
  }
  target.replaceChildren(head, body);
}

/** A table that the chosen design may lack. It is then hidden, or its whole section is. */
function fillOrHide(id, columns = [], hides = element(id)) {
  hides.hidden = columns.length < 2 || !columns[0][1].length;
  if (!hides.hidden) fillTable(element(id), new Map(columns));
}

function csv(table) {
  // A spreadsheet would run a cell that starts like a formula.
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r']/, "'$&").replaceAll('"', '""')}"` : value ?? "");
  const columns = [...table.values()];
  const lines = [[...table.keys()], ...columns[0].map((_, row) => columns.map((cells) => cells[row]))];
  return lines.map((line) => `${line.map(cell).join(",")}\n`).join("");
}

const collator = new Intl.Collator("en", { numeric: true });

class Listing {
  constructor(id, sortedBy = null, sign = 1) {
    Object.assign(this, { id, sortedBy, sign, shown: FIRST_ROWS });
    this.parts = Object.fromEntries(["table", "input", "button", ".quiet", ".more"].map((part) => [part, element(id).querySelector(part)]));
    this.parts.input.oninput = () => this.draw();
    this.parts[".more"].onclick = () => ((this.shown += MORE_ROWS), this.draw());
    this.parts.button.onclick = () => {
      const href = URL.createObjectURL(new Blob(["\ufeff", csv(this.whole)], { type: "text/csv" }));
      const download = `${fileStem(state.selected)}-${id}.csv`;
      Object.assign(document.createElement("a"), { href, download }).click();
    };
  }

  show(table, whole = table) {
    Object.assign(this, { table, whole });
    this.draw();
  }

  draw() {
    const [ids] = this.table.values();
    const sought = this.parts.input.value.trim().toLowerCase();
    const isInProject = (row) => sought === `project ${this.table.get("project")?.[row]}`;
    const rows = indices(ids).filter((row) => ids[row].toLowerCase().includes(sought) || isInProject(row));
    const key = this.table.get(this.sortedBy);
    const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    if (key) rows.sort((a, b) => (key[a] === null) - (key[b] === null) || this.sign * order(key[a] ?? key[b], key[b] ?? key[a]));
    fillTable(this.parts.table, this.table, rows.slice(0, this.shown));
    this.parts[".more"].hidden = rows.length <= this.shown;
    this.parts[".quiet"].textContent = rows.length > this.shown ? `The first ${number(this.shown)} of ${number(rows.length)}` : counted(rows.length, "row");
    this.parts.table.querySelectorAll("th").forEach((cell, column) => {
      const name = [...this.table.keys()][column];
      if (name === this.sortedBy) cell.ariaSort = this.sign > 0 ? "ascending" : "descending";
      cell.replaceChildren(Object.assign(document.createElement("button"), { textContent: cell.textContent }));
      cell.onclick = () => {
        [this.sortedBy, this.sign] = [name, name === this.sortedBy ? -this.sign : 1];
        this.draw();
        this.parts.table.querySelectorAll("th button")[column].focus();
      };
    });
  }
}
