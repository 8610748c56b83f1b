"use strict";
// Only one page of rows is ever in the document, which keeps a long table quick.
const PRINTED_ROWS = 2000;

function animate(section) {
  const find = (selector) => section.querySelector(selector);
  const { columns, count, pageRows, charts } = JSON.parse(find("script").textContent);
  const headings = [...section.querySelectorAll("th:not(.chart)")];
  const [search, previous, next] = ["input", ".previous", ".next"].map(find);
  const order = Array.from({ length: count }, (_, row) => row);
  let matching = order;
  let first = 0;

  function draw(from = first, length = pageRows) {
    const rows = matching.slice(from, from + length).map((row) => {
      const line = document.createElement("tr");
      for (const column of columns) {
        const cell = line.insertCell();
        cell.textContent = column.texts[column.codes[row]] ?? "";
        if (column.numeric) cell.className = "number";
      }
      if (charts) line.append(chartOf(charts, row));
      return line;
    });
    find("tbody").replaceChildren(...rows);
    const [start, end, found, all] = [from + 1, from + rows.length, matching.length, count].map(
      (number) => number.toLocaleString("en"),
    );
    const among = matching.length < count ? ` that match, among ${all}` : "";
    find(".position").textContent = rows.length
      ? `Rows ${start} to ${end} of ${found}${among}`
      : "No row matches";
    previous.disabled = from === 0;
    next.disabled = from + length >= matching.length;
  }

  // A row matches if each word is in one of its text cells, or is the whole of a number cell.
  function filter() {
    matching = order;
    for (const word of search.value.toLowerCase().split(/\s+/).filter(Boolean)) {
      const hits = columns.map(({ texts, numeric }) =>
        texts.map((text) => (numeric ? text === word : text.toLowerCase().includes(word))),
      );
      matching = matching.filter((row) => columns.some(({ codes }, at) => hits[at][codes[row]]));
    }
    draw((first = 0));
  }

  function sortBy(at) {
    const falling = headings[at].getAttribute("aria-sort") === "ascending";
    const { codes } = columns[at];
    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[at].setAttribute("aria-sort", falling ? "descending" : "ascending");
    const emptyLast = (a, b) => (codes[a] < 0) - (codes[b] < 0);
    order.sort((a, b) => emptyLast(a, b) || (falling ? -1 : 1) * (codes[a] - codes[b]));
    filter();
  }

  search.addEventListener("input", filter);
  previous.addEventListener("click", () => draw((first -= pageRows)));
  next.addEventListener("click", () => draw((first += pageRows)));
  headings.forEach((heading, at) => heading.addEventListener("click", () => sortBy(at)));
  addEventListener("beforeprint", () => draw(0, PRINTED_ROWS));
  addEventListener("afterprint", () => draw());
  find(".controls").hidden = find(".position").hidden = count <= 10;
  previous.hidden = next.hidden = count <= pageRows;
  draw();
}

document.querySelectorAll("section.listing").forEach(animate);
