// The sheet as a grid. Only the cells in view are fetched and drawn, so its size does not matter.

import { ask, make } from "./server.js";

const ROW = 24; // pixels, as in page.css
const COLUMN = 110;
const MARGIN = 56;
const TALLEST = 8e6; // browsers cut off an element that is much taller

const letter = (column) =>
  (column >= 26 ? letter(Math.floor(column / 26) - 1) : "") + String.fromCharCode(65 + (column % 26));
const clamp = (number, low, high) => Math.max(Math.min(number, high), low);

function parseCell(name) {
  const [, letters, digits] = name.trim().toUpperCase().match(/^([A-Z]{1,3})(\d+)$/) ?? [];
  if (!letters) return null;
  const column = [...letters].reduce((sum, own) => 26 * sum + own.charCodeAt(0) - 64, 0) - 1;
  return { row: digits - 1, column };
}

export class Sheet {
  constructor(element, caption, onSelect, onEnter) {
    Object.assign(this, { element, caption, onSelect, onEnter, rows: 0, columns: 0, cells: [], asked: 0 });
    this.shown = { top: 0, left: 0 };
    this.anchor = this.active = { row: 0, column: 0 };
    this.space = make("div", { role: "presentation" });
    this.window = make("div", { className: "window", role: "rowgroup" });
    element.append(this.space, this.window);
    element.addEventListener("scroll", () => this.refresh());
    element.addEventListener("keydown", (event) => this.press(event));
    element.addEventListener("pointerdown", (event) => this.point(event, event.shiftKey));
    element.addEventListener("pointermove", (event) => {
      if (event.buttons === 1 && event.pointerType === "mouse" && this.isDragging) this.point(event, true);
    });
    addEventListener("pointerup", () => (this.isDragging = false));
    new ResizeObserver(() => this.refresh()).observe(element);
  }

  load(rows, columns, isNew) {
    Object.assign(this, { rows, columns });
    Object.assign(this.element, { ariaRowCount: rows + 1, ariaColCount: columns + 1 });
    this.step = Math.min(ROW, TALLEST / rows); // of scrolling, for one row
    this.space.style.height = `${this.step * rows + 2 * ROW + (this.step < ROW ? this.element.clientHeight : 0)}px`;
    this.space.style.width = `${MARGIN + COLUMN * (columns + 1)}px`;
    if (isNew) this.select({ row: 0, column: 0 });
    return this.refresh();
  }

  get view() {
    const { scrollTop, scrollLeft, clientHeight, clientWidth } = this.element;
    return {
      top: Math.round(scrollTop / this.step),
      left: Math.round(scrollLeft / COLUMN),
      rows: Math.max(Math.floor(clientHeight / ROW) - 1, 1),
      columns: Math.max(Math.floor((clientWidth - MARGIN) / COLUMN), 1),
    };
  }

  async refresh() {
    if (!this.rows || !this.element.clientHeight) return;
    this.draw();
    if (this.isFetching) return void (this.isOutdated = true);
    this.isFetching = true;
    const { top, left, rows, columns } = this.view;
    try {
      this.cells = await ask(`cells?top=${top}&left=${left}&rows=${rows + 1}&columns=${columns + 1}`);
      this.shown = { top, left };
      this.draw();
    } catch {
      // The next change says that the server is gone.
    }
    this.isFetching = false;
    if (this.isOutdated) {
      this.isOutdated = false;
      await this.refresh();
    }
  }

  get selection() {
    const span = (axis) => [this.anchor[axis], this.active[axis]].sort((a, b) => a - b);
    return { rows: span("row"), columns: span("column") };
  }

  draw() {
    const { top, left, rows, columns } = this.view;
    const range = (first, count, end) => Array.from({ length: clamp(end - first, 0, count) }, (_, i) => first + i);
    const across = range(left, columns + 1, this.columns);
    const part = (role, text, row, column) => {
      const element = make("div", { role, ariaColIndex: column + 2 }, text);
      Object.assign(element.dataset, { row, column });
      return element;
    };
    const selected = this.selection;
    const isWithin = (place, [first, last]) => first <= place && place <= last;
    const cell = (row, column) => {
      const [text, role] = this.cells[row - this.shown.top]?.[column - this.shown.left] ?? ["", ""];
      const element = Object.assign(part("gridcell", text, row, column), { className: role, title: text });
      element.id = `cell-${letter(column)}${row + 1}`;
      element.ariaSelected = isWithin(row, selected.rows) && isWithin(column, selected.columns);
      if (role) element.ariaDescription = role;
      // A title runs on over the empty cells beside it, as in a spreadsheet.
      const [next] = this.cells[row - this.shown.top]?.[column - this.shown.left + 1] ?? [""];
      if (!role && !next) element.classList.add("spills");
      if (row === this.active.row && column === this.active.column) {
        element.classList.add("active");
        this.caption.textContent = text ? `${letter(column)}${row + 1} holds: ${text}` : "";
        this.element.setAttribute("aria-activedescendant", element.id);
      }
      return element;
    };
    const line = (row, parts) => make("div", { role: "row", ariaRowIndex: row + 2 }, ...parts);
    this.window.replaceChildren(
      line(-1, [-1, ...across].map((column) => part("columnheader", column < 0 ? "" : letter(column), -1, column))),
      ...range(top, rows + 1, this.rows).map((row) =>
        line(row, [part("rowheader", row + 1, row, -1), ...across.map((column) => cell(row, column))]),
      ),
    );
    this.window.style.top = `${this.element.scrollTop}px`;
    this.window.style.left = `${this.element.scrollLeft}px`;
    this.window.style.maxHeight = `${this.element.clientHeight}px`;
    this.window.style.maxWidth = `${this.element.clientWidth}px`;
  }

  // Select from `anchor` to `active`, and bring `visible` into view.
  select(active, anchor = active, visible = active) {
    const inside = ({ row, column }) => ({ row: clamp(row, 0, this.rows - 1), column: clamp(column, 0, this.columns - 1) });
    this.active = inside(active);
    this.anchor = inside(anchor);
    const { top, left, rows, columns } = this.view;
    const { row, column } = inside(visible);
    if (row < top || row >= top + rows) this.element.scrollTop = this.step * (row < top ? row : row - rows + 1);
    if (column < left || column >= left + columns) {
      this.element.scrollLeft = COLUMN * (column < left ? column : column - columns + 1);
    }
    const { rows: down, columns: across } = this.selection;
    const [first, last] = [0, 1].map((end) => `${letter(across[end])}${down[end] + 1}`);
    this.onSelect(first === last ? first : `${first}:${last}`);
    this.draw();
  }

  selectByName(text) {
    const [first, last = first] = text.split(":").map(parseCell);
    if (first && last) this.select(last, first, first);
  }

  point(event, isExtended) {
    const place = event.target.closest("[data-row]")?.dataset;
    if (!place) return;
    if (event.type === "pointerdown") this.isDragging = true;
    const [row, column] = [Number(place.row), Number(place.column)];
    const { top, left } = this.view;
    const from = isExtended ? this.anchor : { row, column };
    const anchor = { row: row < 0 ? 0 : from.row, column: column < 0 ? 0 : from.column };
    const active = { row: row < 0 ? this.rows : row, column: column < 0 ? this.columns : column };
    if (isExtended && row < 0 === column < 0 && active.row === this.active.row && active.column === this.active.column) return;
    this.select(active, anchor, { row: row < 0 ? top : row, column: column < 0 ? left : column });
    this.element.focus({ preventScroll: true });
    if (event.pointerType === "mouse") event.preventDefault();
  }

  async press(event) {
    if (event.key === "Enter") return event.preventDefault(), this.onEnter();
    const page = this.view.rows;
    const move = {
      ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
      PageUp: [-page, 0], PageDown: [page, 0], Home: [0, -this.columns], End: [0, this.columns],
    }[event.key];
    if (!move || event.altKey) return;
    event.preventDefault();
    const { row, column } = this.active;
    let next = { row: row + move[0], column: column + move[1] };
    if ((event.ctrlKey || event.metaKey) && event.key.startsWith("Arrow")) {
      next = await ask(`edge?row=${row}&column=${column}&down=${move[0]}&right=${move[1]}`);
    }
    this.select(next, event.shiftKey ? this.anchor : next);
  }
}
