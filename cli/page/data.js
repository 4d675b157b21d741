"use strict";

// The columns that cli/view_data.cpp writes, and what follows from them. Names are untrusted: they reach the
// page only as text nodes, or drawn on the canvas.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const itemCount = data.name.length;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// Marks that turn the direction of writing could make one name look like another.
const shown = (name) => name.replace(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);
const joined = (...parts) => parts.filter((part) => part !== "").join("/");
const baseName = (path) => path.slice(path.lastIndexOf("/") + 1);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const isFolder = (item) => (data.mode[item] & 0o170000) === 0o040000;
const isLink = (item) => (data.mode[item] & 0o170000) === 0o120000;

function sizeText(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

function timeText(seconds) {
  const date = new Date(seconds * 1000);
  return new Date(date - date.getTimezoneOffset() * 60000).toISOString().slice(0, 19).replace("T", " ");
}

// Relative to the mount, as the history has it.
function pathOf(item) {
  const names = [];
  for (; item !== 0; item = data.parent[item]) names.push(data.name[item]);
  return joined(data.under, names.reverse().join("/"));
}

// A folder comes before what it holds, and the children of one folder are neighbours.
const totalBytes = Float64Array.from(data.size);
const totalFiles = new Uint32Array(itemCount);
const firstChild = new Uint32Array(itemCount);
const childCount = new Uint32Array(itemCount);
for (let item = itemCount - 1; item > 0; item--) {
  const parent = data.parent[item];
  if (!isFolder(item)) totalFiles[item] = 1;
  totalBytes[parent] += totalBytes[item];
  totalFiles[parent] += totalFiles[item];
  firstChild[parent] = item;
  childCount[parent]++;
}

const sortedChildren = new Map();

// The largest first.
function childrenOf(folder) {
  if (!sortedChildren.has(folder)) {
    const children = Array.from({ length: childCount[folder] }, (_, i) => firstChild[folder] + i);
    sortedChildren.set(folder, children.sort((a, b) => totalBytes[b] - totalBytes[a]));
  }
  return sortedChildren.get(folder);
}

const topName = shown(joined(data.root, data.under));
document.title = `${baseName(topName)} – augurfs`;
byId("title").textContent = topName;
byId("summary").textContent =
  `${sizeText(totalBytes[0])} in ${counted(totalFiles[0], "file")}, as of ${timeText(data.now)}` +
  (data.unlisted > 0 ? `; ${counted(data.unlisted, "folder")} could not be listed` : "");
