
// The ways to colour the treemap. Each sorts the files into a few classes.

const PALETTES = {
  light: {
    ages: ["#7a1f0e", "#c2410c", "#ee8434", "#f4bd6a", "#9fb2c2", "#c3cdd6"],
    kinds: ["#3f7fd0", "#ee8434", "#2f9e77", "#c9549b", "#e0bb2e", "#7d64c9", "#5cc0de", "#a5683a"],
    alarm: "#d0342c", caution: "#f0b44c", none: "#b4bcc6",
  },
  dark: {
    ages: ["#ffe9a8", "#fbb040", "#e2712b", "#a4462a", "#54606f", "#3c4653"],
    kinds: ["#5a9bea", "#f0924a", "#3db58b", "#d970b0", "#e0c44a", "#9a85e0", "#6fcfe8", "#b98052"],
    alarm: "#f0564d", caution: "#d9a441", none: "#4a5461",
  },
};

// A scheme gives its labels, their colours, and each file's class. In an `urgent` one, a tile of many files
// takes the first class that any of them has; otherwise that of the largest.
function byAge(ageOf) {
  const limits = [3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400, Infinity];
  return {
    urgent: true,
    labels: ["Past hour", "Past day", "Past week", "Past month", "Past year", "Older"],
    colours: (palette) => palette.ages,
    classOf: (item) => limits.findIndex((limit) => ageOf(item) < limit),
  };
}

// Those with the most bytes get a colour of their own. Index 0 is the empty name.
function byName(indices, names, labelOf) {
  const bytes = new Float64Array(names.length);
  for (let item = 0; item < itemCount; item++) if (!isFolder(item)) bytes[indices[item]] += data.size[item] + 1;
  const leaders = [...names.keys()].filter((index) => index > 0 && bytes[index] > 0)
    .sort((a, b) => bytes[b] - bytes[a]).slice(0, 7);
  const classes = new Uint8Array(names.length).fill(leaders.length);
  leaders.forEach((index, place) => (classes[index] = place));
  classes[0] = leaders.length + 1;
  return {
    labels: [...leaders.map((index) => shown(labelOf(names[index]))), "Others", "Not in the history"],
    colours: (palette) => [...palette.kinds.slice(0, leaders.length), palette.kinds[7], palette.none],
    classOf: (item) => classes[indices[item]],
    sparse: true,
  };
}

function byReaders() {
  const open = new Uint8Array(itemCount);
  for (let item = 0; item < itemCount; item++) open[item] = data.mode[item] & 1 && (item === 0 || open[data.parent[item]]);
  return {
    urgent: true,
    labels: ["World-readable", "World-readable, in a closed folder", "Not world-readable"],
    colours: (palette) => [palette.alarm, palette.caution, palette.none],
    // The mode of a symbolic link means nothing.
    classOf: (item) => ((data.mode[item] & 4) === 0 || isLink(item) ? 2 : open[data.parent[item]] ? 0 : 1),
  };
}

const HELD = ["Only on the disk", "Cached", "Hot", "Cold"];

function byHolding() {
  return {
    urgent: true,
    labels: [...HELD.slice(1), HELD[0]],
    colours: (palette) => [palette.kinds[2], palette.kinds[1], palette.kinds[0], palette.none],
    classOf: (item) => (data.held[item] + 3) % 4,
  };
}

const SCHEMES = {
  access: ["Last access", () => byAge((item) => Math.min(data.read[item], data.written[item]))],
  read: ["Last read", () => byAge((item) => data.read[item])],
  written: ["Last write", () => byAge((item) => data.written[item])],
  program: ["Last program", () => byName(data.program, data.programs, baseName)],
  owner: ["Owner", () => byName(data.owner, data.owners, String)],
  group: ["Group", () => byName(data.group, data.groups, String)],
  readers: ["World-readability", byReaders],
  held: ["Where it is held", byHolding],
};

// Adds `classes`, for folders as well as files.
function makeScheme(key) {
  const scheme = SCHEMES[key][1]();
  const classes = (scheme.classes = new Uint8Array(itemCount).fill(scheme.labels.length - 1));
  const largest = new Float64Array(itemCount).fill(-1);
  for (let item = itemCount - 1; item > 0; item--) {
    if (!isFolder(item)) classes[item] = scheme.classOf(item);
    const parent = data.parent[item];
    if (scheme.urgent ? classes[item] < classes[parent] : totalBytes[item] > largest[parent]) {
      classes[parent] = classes[item];
      largest[parent] = totalBytes[item];
    }
  }
  return scheme;
}

function inkOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.299 * red + 0.587 * green + 0.114 * blue > 135 ? "#14171b" : "#ffffff";
}
