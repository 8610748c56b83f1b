// A row's demand as bars, then its forecast as a line within a band. Each has its own scale.
function chartOf({ names, coming, rows }, row) {
  const [past, ...future] = rows[row];
  const [mean, low, high] = future.map((values) =>
    Array.from({ length: coming }, (_, at) => values[at] ?? values[0]),
  );
  const top = Math.max(...past, ...mean, ...high) || 1;
  const [height, now] = [40, past.length];
  const y = (units) => (height - 1) * (1 - units / top) + 0.5;
  const steps = (values) => values.map((v, at) => `${now + at},${y(v)} ${now + at + 1},${y(v)}`);
  const add = (parent, tag, attributes, hint) => {
    const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    if (hint) add(shape, "title", {}).textContent = hint;
    return shape;
  };
  const cell = Object.assign(document.createElement("td"), { className: "chart" });
  const viewBox = `0 0 ${now + coming} ${height}`;
  const svg = add(cell, "svg", { viewBox, preserveAspectRatio: "none", role: "img" }, `Up to ${top}`);
  past.forEach((units, x) => {
    if (units === null) add(svg, "rect", { x, width: 1, height, class: "unknown" }, names[x]);
    const bar = { x: x + 0.1, y: y(units), width: 0.8, height: height - y(units) };
    if (units) add(svg, "rect", bar, `${names[x]}: ${units}`);
  });
  const lower = steps(low).join(" ").split(" ").reverse();
  const next = `Next period: ${mean[0]}, likely ${low[0]} to ${high[0]}`;
  add(svg, "polygon", { points: [...steps(high), ...lower].join(" ") }, next);
  add(svg, "polyline", { points: steps(mean).join(" ") }, next);
  return cell;
}
