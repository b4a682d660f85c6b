"use strict";

// Moves the shapes that hub_page.py drew, by the same layout, to the view that is chosen.
function switchViews({ flows, sizes, columns, node, height, filled, top }) {
  const root = document.getElementById("network");
  const [periods, groups] = root.querySelectorAll("select");
  const readout = root.querySelector(".readout");
  const hint = readout.textContent;
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const chosen = (list, { selectedIndex }) => (selectedIndex ? [list[selectedIndex - 1]] : list);
  const zeros = () => sizes.map((size) => Array(size).fill(0));

  const paths = root.querySelectorAll("path");
  const links = [];
  for (let x = 0; x < 3; x++)
    for (let i = 0; i < sizes[x]; i++)
      for (let j = 0; j < sizes[x + 1]; j++) links.push({ x, i, j, path: paths[links.length] });

  function ribbon(x, start, end, size) {
    const [left, right] = [columns[x] + node / 2, columns[x + 1] - node / 2];
    const middle = (left + right) / 2;
    return (
      `M${left},${start}C${middle},${start} ${middle},${end} ${right},${end}v${size}` +
      `C${middle},${end + size} ${middle},${start + size} ${left},${start + size}Z`
    );
  }

  // Spreads each column's nodes evenly, and gives their tops.
  function placeNodes(heights) {
    const nodes = [...root.querySelectorAll("g")];
    return heights.map((column) => {
      const gap = (height - top - sum(column)) / column.length;
      let next = top + gap / 2;
      return column.map((size) => {
        const [rect, text] = nodes.shift().children;
        const y = next;
        rect.setAttribute("y", y);
        rect.setAttribute("height", size);
        text.setAttribute("y", y + size / 2);
        next += size + gap;
        return y;
      });
    });
  }

  function draw() {
    const views = chosen(flows, periods).flatMap((period) => chosen(period, groups));
    const values = links.map((_, k) => Math.max(0, sum(views.map((view) => view[k]))));
    const [sent, received] = [zeros(), zeros()];
    links.forEach(({ x, i, j }, k) => {
      sent[x][i] += values[k];
      received[x + 1][j] += values[k];
    });
    const totals = sent.map((column, x) => column.map((v, i) => Math.max(v, received[x][i])));
    const scale = filled / (Math.max(...totals.map(sum)) || 1);
    const starts = placeNodes(totals.map((column) => column.map((v) => v * scale)));
    const ends = structuredClone(starts);
    links.forEach(({ x, i, j, path }, k) => {
      const size = values[k] * scale;
      const amount = values[k].toLocaleString("en", { maximumSignificantDigits: 3 });
      path.setAttribute("d", ribbon(x, starts[x][i], ends[x + 1][j], size));
      path.firstChild.textContent = `${path.dataset.route}: ${amount}${root.dataset.unit}`;
      starts[x][i] += size;
      ends[x + 1][j] += size;
    });
    readout.textContent = sum(values) ? hint : "No flow is positive in this view.";
  }

  // A finger's tap counts as pointing too.
  root.addEventListener("pointerover", ({ target }) => {
    if (target.dataset.route) readout.textContent = target.textContent;
  });
  root.addEventListener("change", draw);
  root.querySelector("form").hidden = false;
}
