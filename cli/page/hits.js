
// The share of opens that found a prefetch waiting, in equal steps of time.

function showHits(samples) {
  const note = byId("hits-note");
  if (samples.length === 0) {
    note.textContent = "Nothing has been opened through the mount yet";
    return;
  }
  const start = Math.min(...samples.map(([time]) => time));
  const span = Math.max(...samples.map(([time]) => time)) - start;
  const step = Math.max(10, Math.ceil((span + 1) / 96));
  const bins = Array.from({ length: Math.max(12, Math.floor(span / step) + 1) }, () => ({ opens: 0, hits: 0 }));
  const all = { opens: 0, hits: 0 };
  for (const [time, opens, hits] of samples) {
    for (const bin of [all, bins[Math.floor((time - start) / step)]]) {
      bin.opens += opens;
      bin.hits += hits;
    }
  }
  const rate = ({ opens, hits }) => Math.round(100 * Math.min(1, hits / Math.max(opens, 1)));
  const told = (bin) => `${rate(bin)}% of ${counted(bin.opens, "open")} found a prefetch waiting`;

  const chart = byId("hits");
  const used = [...bins.keys()].filter((i) => bins[i].opens > 0);
  let marked;
  const mark = (index) => {
    marked = index;
    [...chart.children].forEach((column, i) => column.classList.toggle("chosen", i === index));
    note.textContent = index === undefined ? told(all) : `${timeText(start + index * step)}: ${told(bins[index])}`;
  };
  chart.append(...bins.map((bin, i) => {
    const column = element("div");
    if (bin.opens === 0) return column;
    column.appendChild(element("i")).style.height = `${rate(bin)}%`;
    column.onmouseenter = () => mark(i);
    return column;
  }));
  chart.onmouseleave = chart.onblur = () => mark(undefined);
  chart.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move) mark(used[Math.max(0, Math.min(used.length - 1, used.indexOf(marked) + move))]);
  };
  byId("hits-from").textContent = timeText(start);
  byId("hits-to").textContent = timeText(start + bins.length * step);
  byId("hits-chart").hidden = false;
  mark(undefined);
}

showHits(data.hits);
