
// Draws the treemap, with its legend, breadcrumbs and tooltip, and moves through it.

const map = byId("map");
const tip = byId("tip");
// The parts that have been opened, from the top down.
const trail = [wholeOf(0)];
let scheme = makeScheme("access");
let tiles = [];
let chosen = null;

const isDark = () => document.documentElement.classList.contains("dark");
const schemeColours = () => scheme.colours(PALETTES[isDark() ? "dark" : "light"]);

function classOfTile(tile) {
  const children = childrenOf(tile.folder);
  let best = scheme.classes[children[tile.from]];
  for (let i = tile.from + 1; scheme.urgent && i < tile.to; i++) best = Math.min(best, scheme.classes[children[i]]);
  return best;
}

function drawLabel(pen, text, tile, line, ink) {
  const room = tile.width - 9;
  const characters = [...text];
  const width = pen.measureText(text).width;
  if (width > room) text = characters.slice(0, Math.max(1, Math.floor((characters.length * room) / width) - 1)).join("") + "…";
  pen.fillStyle = ink;
  pen.fillText(text, tile.x + 4, tile.y + 13 + 14 * line, room);
}

function draw() {
  map.width = Math.round(map.clientWidth * devicePixelRatio);
  map.height = Math.round(map.clientHeight * devicePixelRatio);
  const pen = map.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(map);
  const [text, ...grounds] = ["--text", "--folder", "--inner-folder"].map((name) => style.getPropertyValue(name));
  const colours = schemeColours();
  const snap = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
  for (const tile of tiles) {
    const colour = tile.open ? grounds[tile.depth % 2] : colours[classOfTile(tile)];
    const [x, y] = [snap(tile.x), snap(tile.y)];
    pen.fillStyle = colour;
    pen.fillRect(x, y, Math.max(1, snap(tile.x + tile.width) - x - 1), Math.max(1, snap(tile.y + tile.height) - y - 1));
    if (tile.headed) {
      pen.font = "600 12px system-ui, sans-serif";
      const name = shown(data.name[tile.item]);
      const sized = `${name}  ${sizeText(totalBytes[tile.item])}`;
      drawLabel(pen, pen.measureText(sized).width < tile.width - 9 ? sized : name, tile, 0, text);
    } else if (!tile.open && tile.item !== undefined && tile.width > 52 && tile.height > 20) {
      pen.font = "11px system-ui, sans-serif";
      drawLabel(pen, shown(data.name[tile.item]), tile, 0, inkOn(colour));
      if (tile.height > 36) drawLabel(pen, sizeText(totalBytes[tile.item]), tile, 1, inkOn(colour));
    }
  }
  if (tiles.length > 0) return;
  pen.font = "14px system-ui, sans-serif";
  drawLabel(pen, "This folder is empty.", { x: 0, y: 8, width: 300 }, 0, text);
}

function drawLegend() {
  const files = scheme.labels.map(() => 0);
  const bytes = scheme.labels.map(() => 0);
  for (const waiting = itemsOf(trail.at(-1)); waiting.length > 0; ) {
    const item = waiting.pop();
    for (let i = 0; i < childCount[item]; i++) waiting.push(firstChild[item] + i);
    if (isFolder(item)) continue;
    files[scheme.classes[item]]++;
    bytes[scheme.classes[item]] += data.size[item];
  }
  byId("legend").replaceChildren(...schemeColours().flatMap((colour, i) => {
    if (scheme.sparse && files[i] === 0) return [];
    const swatch = element("i");
    swatch.style.background = colour;
    const amount = element("span", files[i] === 0 ? "none" : `${counted(files[i], "file")}, ${sizeText(bytes[i])}`);
    amount.className = "quiet";
    return [element("li", swatch, element("bdi", scheme.labels[i]), " ", amount)];
  }));
}

function drawCrumbs() {
  byId("crumbs").replaceChildren(...trail.flatMap((part, depth) => {
    const whole = part.to - part.from === childCount[part.folder];
    const name = depth === 0 ? baseName(topName) || "/" : shown(data.name[part.folder]);
    const button = element("button", whole ? name : counted(part.to - part.from, "small item"));
    if (depth === trail.length - 1) button.setAttribute("aria-current", "location");
    button.onclick = () => {
      goUpTo(depth);
      map.focus({ preventScroll: true });
    };
    return depth === 0 ? [button] : ["›", button];
  }));
}

function factsOf(tile) {
  const item = tile.item;
  if (item === undefined) {
    const items = itemsOf(tile);
    return [`${counted(items.length, "small item")} in ${shown(pathOf(tile.folder)) || topName}`,
      ["Size", sizeText(items.reduce((sum, each) => sum + totalBytes[each], 0))],
      ["Such as", items.slice(0, 3).map((each) => shown(data.name[each])).join(", ")]];
  }
  const mode = [..."rwxrwxrwx"].map((letter, i) => (data.mode[item] & (0o400 >> i) ? letter : "-")).join("");
  const owner = ["Owner", `${data.owners[data.owner[item]]}:${data.groups[data.group[item]]}  ${mode}`];
  if (isFolder(item)) return [`${shown(pathOf(item))}/`, ["Size", `${sizeText(totalBytes[item])} in ${counted(totalFiles[item], "file")}`], owner];
  return [shown(pathOf(item)), ["Size", sizeText(data.size[item])], ["Read", timeText(data.now - data.read[item])],
    ["Written", timeText(data.now - data.written[item])],
    ["Program", shown(data.programs[data.program[item]]) || "not in the history"], owner, ["Held", HELD[data.held[item]]]];
}

// Marks the tile, and describes it beside the point.
function choose(tile, x = tile?.x + Math.min(tile?.width, 24), y = tile?.y + Math.min(tile?.height, 24)) {
  const selection = byId("selection");
  tip.hidden = selection.hidden = !tile;
  if (tile && tile !== chosen) {
    const [title, ...facts] = factsOf(tile);
    tip.replaceChildren(element("b", title), element("dl", ...facts.flatMap(([key, value]) => [element("dt", key), element("dd", value)])));
    Object.assign(selection.style, { left: `${tile.x}px`, top: `${tile.y}px`, width: `${tile.width - 1}px`, height: `${tile.height - 1}px` });
  }
  chosen = tile;
  if (!tile) return;
  const beside = (at, size, room) => `${Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14)}px`;
  tip.style.left = beside(x, tip.offsetWidth, map.clientWidth);
  tip.style.top = beside(y, tip.offsetHeight, map.clientHeight);
}

function showMap() {
  tiles = layOut(trail.at(-1), { x: 0, y: 0, width: map.clientWidth, height: map.clientHeight });
  choose(null);
  draw();
  drawLegend();
  drawCrumbs();
}

const outerTiles = () => tiles.filter((tile) => tile.top === tile);

// Returns the tile that leads back down.
function goUpTo(depth) {
  const [left] = trail.splice(depth + 1);
  showMap();
  if (!left) return undefined;
  const part = trail.at(-1);
  const place = left.folder === part.folder ? left.from : childrenOf(part.folder).indexOf(left.folder);
  return outerTiles().find((tile) => tile.from <= place && place < tile.to);
}

function enter({ item, folder, from, to }) {
  if (item !== undefined && !isFolder(item)) return showHistoryOf(pathOf(item));
  trail.push(item === undefined ? { folder, from, to } : wholeOf(item));
  return showMap();
}

function tileAt({ offsetX: x, offsetY: y }) {
  return tiles.findLast((tile) => x >= tile.x && x < tile.x + tile.width && y >= tile.y && y < tile.y + tile.height);
}

map.onmousemove = (event) => choose(tileAt(event), event.offsetX, event.offsetY);
map.onmouseleave = map.onblur = () => choose(null);
map.onclick = (event) => {
  const tile = tileAt(event);
  if (tile) enter(tile.top);
};
map.onfocus = () => {
  if (map.matches(":focus-visible")) choose(outerTiles()[0]);
};
map.onkeydown = (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  const outer = outerTiles();
  const at = outer.indexOf(chosen?.top);
  const to = { ArrowRight: at + 1, ArrowDown: at + 1, ArrowLeft: at - 1, ArrowUp: at - 1,
    PageDown: at + 50, PageUp: at - 50, Home: 0, End: outer.length }[event.key];
  if (to !== undefined) {
    choose(outer[Math.max(0, Math.min(outer.length - 1, to))]);
  } else if ((event.key === "Enter" || event.key === " ") && chosen) {
    enter(chosen.top);
    if (document.activeElement === map) choose(outerTiles()[0]);
  } else if ((event.key === "Backspace" || event.key === "Escape") && trail.length > 1) {
    choose(goUpTo(trail.length - 2));
  } else {
    return;
  }
  event.preventDefault();
};

byId("colour").append(...Object.entries(SCHEMES).map(([key, [label]]) => new Option(label, key)));
byId("colour").onchange = (event) => {
  scheme = makeScheme(event.target.value);
  draw();
  drawLegend();
};

function setDark(dark) {
  document.documentElement.classList.toggle("dark", dark);
  byId("theme").setAttribute("aria-pressed", dark);
  showMap();
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");
systemDark.onchange = () => setDark(systemDark.matches);
byId("theme").onclick = () => setDark(!isDark());
setDark(systemDark.matches);
new ResizeObserver(() => {
  const drawn = (pixels, size) => pixels === Math.round(size * devicePixelRatio);
  if (!drawn(map.width, map.clientWidth) || !drawn(map.height, map.clientHeight)) showMap();
}).observe(map);
