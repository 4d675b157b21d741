
// The squarified treemap of Bruls, Huizing and van Wijk. Its work is bounded by the pixels, not the files:
// neighbours too small to see share one tile, which can be opened like a folder.

const LEAST_AREA = 36;
const HEADING = 17;

// A part is a run of a folder's children, in the order of childrenOf().
const wholeOf = (folder) => ({ folder, from: 0, to: childCount[folder] });
const itemsOf = (part) => childrenOf(part.folder).slice(part.from, part.to);
// The item, if the part is only one.
const soleItem = (part) => (part.to - part.from === 1 ? childrenOf(part.folder)[part.from] : undefined);

function tilesFor(part, area) {
  const children = childrenOf(part.folder);
  let total = 0;
  for (let i = part.from; i < part.to; i++) total += totalBytes[children[i]];
  const share = (i) => (total > 0 ? totalBytes[children[i]] / total : 1 / (part.to - part.from));
  const tiles = [];
  for (let i = part.from; i < part.to; ) {
    const tile = { folder: part.folder, from: i, to: i, area: 0 };
    while (i < part.to && tile.area < LEAST_AREA) tile.area += area * share(i++);
    tile.to = i;
    tiles.push(tile);
  }
  return tiles;
}

// Lays rows along the shorter side, and ends each when one more tile would make its tiles less square.
function squarify(tiles, { x, y, width, height }) {
  for (let first = 0; first < tiles.length; ) {
    const side = Math.max(Math.min(width, height), 1e-6);
    let end = first, sum = 0, most = 0, least = Infinity, worst = Infinity;
    for (; end < tiles.length; end++) {
      const area = tiles[end].area;
      most = Math.max(most, area);
      least = Math.min(least, area);
      const square = ((sum + area) / side) ** 2;
      const next = Math.max(most / square, square / least);
      if (end > first && next > worst) break;
      worst = next;
      sum += area;
    }
    const depth = sum / side;
    const upright = width >= height;
    for (let along = 0; first < end; first++) {
      const length = depth > 0 ? tiles[first].area / depth : 0;
      Object.assign(tiles[first], upright ? { x, y: y + along, width: depth, height: length }
        : { x: x + along, y, width: length, height: depth });
      along += length;
    }
    if (upright) [x, width] = [x + depth, width - depth];
    else [y, height] = [y + depth, height - depth];
  }
}

// All tiles, each before those inside it. `top` is the outermost tile that one lies in.
function layOut(part, box) {
  const all = [];
  for (const waiting = [[part, box, null, 0]]; waiting.length > 0; ) {
    const [inner, room, top, depth] = waiting.pop();
    const tiles = tilesFor(inner, room.width * room.height);
    squarify(tiles, room);
    for (const tile of tiles) {
      tile.top = top ?? tile;
      tile.depth = depth;
      tile.item = soleItem(tile);
      tile.open = tile.item !== undefined && childCount[tile.item] > 0 && Math.min(tile.width, tile.height) > 12;
      all.push(tile);
      if (!tile.open) continue;
      tile.headed = tile.width > 56 && tile.height > 2.5 * HEADING;
      const above = tile.headed ? HEADING : 1;
      const within = { x: tile.x + 1, y: tile.y + above, width: tile.width - 3, height: tile.height - above - 2 };
      waiting.push([wholeOf(tile.item), within, tile.top, depth + 1]);
    }
  }
  return all;
}
