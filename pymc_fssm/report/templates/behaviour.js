
// The page is whole without this. It adds hovering, the choice of a measure, sorting and filtering.

for (const plot of document.querySelectorAll(".plot[data-readings]")) {
  const readings = JSON.parse(plot.dataset.readings);
  const last = readings.length - 1;
  const margin = 2; // percent of the width at either side, as the chart was drawn
  const [rule, tip] = ["rule", "tip"].map((className) =>
    plot.appendChild(Object.assign(document.createElement("span"), { className, hidden: true })),
  );
  tip.setAttribute("role", "status");
  let current = last;

  const show = (position) => {
    current = Math.min(Math.max(position, 0), last);
    const place = last ? margin + ((100 - 2 * margin) * current) / last : 50;
    tip.textContent = readings[current];
    rule.style.left = tip.style.left = `${place}%`;
    tip.style.transform = `translateX(${-place}%)`;
    rule.hidden = tip.hidden = false;
  };
  const hide = () => (rule.hidden = tip.hidden = true);
  const follow = (event) => {
    const box = plot.getBoundingClientRect();
    const place = (100 * (event.clientX - box.left)) / box.width;
    show(Math.round(((place - margin) / (100 - 2 * margin)) * last));
  };

  plot.addEventListener("pointermove", follow);
  plot.addEventListener("pointerdown", follow);
  plot.addEventListener("mouseleave", hide);
  plot.addEventListener("focus", () => show(current));
  plot.addEventListener("blur", hide);
  plot.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) show(current + step);
  });
}

for (const controls of document.querySelectorAll(".controls")) {
  const choice = controls.querySelector("select");
  const update = () => {
    for (const figure of document.querySelectorAll("figure[data-measure]")) {
      figure.hidden = figure.dataset.measure !== choice.value;
    }
  };
  controls.hidden = false;
  choice.addEventListener("change", update);
  update();
}

for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0];
  const headers = [...table.tHead.rows[0].cells];
  const rows = [...body.rows];
  const filter = document.querySelector(".filter");
  const [search, status, more] = filter.querySelectorAll("input, span, button");
  const collator = new Intl.Collator(undefined, { numeric: true });
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  let most = 300; // laying out thousands of rows would make every click slow

  const update = () => {
    const wanted = plain(search.value.trim());
    const found = rows.filter((row) => plain(row.cells[0].textContent).includes(wanted));
    body.replaceChildren();
    for (const row of found.slice(0, most)) body.append(row);
    more.hidden = found.length <= most;
    status.textContent = `${body.rows.length} of ${rows.length} are shown.`;
  };
  const sort = (column, sign) => {
    const compare = (a, b) =>
      "value" in a.dataset
        ? a.dataset.value - b.dataset.value
        : collator.compare(a.textContent, b.textContent);
    rows.sort((one, other) => sign * compare(one.cells[column], other.cells[column]));
    update();
  };

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.textContent = header.textContent;
    header.replaceChildren(button);
    header.addEventListener("click", () => {
      const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      sort(column, sign);
      headers.forEach((own) => own.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    });
  });
  search.addEventListener("input", update);
  more.addEventListener("click", () => {
    most = Infinity;
    update();
  });
  filter.hidden = false;
  update();
}
