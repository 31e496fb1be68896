"use strict";
// Unpacking the scene, and cutting and sampling its mesh. Facet i of a cell is opposite its corner i.

async function unpack({ bytes, offset, scale }) {
  const packed = Uint8Array.from(atob(bytes), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const chunks = [];
  for (let reader = stream.getReader(), next; !(next = await reader.read()).done; ) chunks.push(next.value);
  const planes = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  chunks.reduce((start, chunk) => (planes.set(chunk, start), start + chunk.length), 0);
  const n = planes.length / 4;
  const words = new Int32Array(n);
  for (let i = 0; i < n; i++) {
    words[i] = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
  }
  if (scale !== undefined) return Float64Array.from(new Float32Array(words.buffer), (value) => offset + scale * value);
  for (let i = 0, sum = 0; i < n; i++) words[i] = sum += (words[i] >>> 1) ^ -(words[i] & 1);
  return words;
}

async function unpackScene(scene) {
  for (const key of ["vertices", "cells", "outline"]) scene[key] = await Promise.all(scene[key].map(unpack));
  scene.facets = await unpack(scene.facets);
  for (const field of scene.fields) {
    field.values = await unpack(field.values);
    field.holds = await unpack(field.holds);
  }
  if (scene.film) await unpackFilm(scene);
  scene.extent = Math.max(...scene.high.map((high, axis) => high - scene.low[axis]));
  scene.corners = scene.cells.map((_, corner) => corner);
  scene.skin = [];
  scene.facets.forEach((bits, cell) => {
    if (bits >> 4) for (const side of scene.corners) if (bits & (16 << side)) scene.skin.push({ cell, side });
  });
  return scene;
}

// The film is of the first field, and its marks are the scene's.
async function unpackFilm({ film, fields }) {
  film.modes = await Promise.all(film.modes.map(unpack));
  film.marks = await unpack(film.marks);
  Object.assign(fields[0], { limits: film.limits, isInTime: true });
}

function showFrame({ film, fields: [{ values }], marks }, frame) {
  if (frame === film.frame) return;
  film.frame = frame;
  values.fill(film.offset);
  film.modes.forEach((mode, k) => {
    const weight = film.weights[frame][k];
    for (let i = 0; i < values.length; i++) values[i] += weight * mode[i];
  });
  marks.forEach((mark, k) => {
    const value = `${Number(film.marks[k * film.times.length + frame].toPrecision(5))} ${film.units[k]}`.trim();
    mark.now = frame < film.times.length - 1 ? [`${value} at t = ${film.times[frame]}`] : [];
  });
}

// A point is its coordinates, then the field's value, with the facets of its cell that it lies on as bits.
function cornerPoint(scene, field, cell, corner, skinIndex) {
  const vertex = scene.cells[corner][cell];
  const index = field.on === "vertices" ? vertex : field.on === "cells" ? cell : skinIndex;
  const point = scene.vertices.map((axis) => axis[vertex]);
  point.push((field.holds[cell] ? field.values[index] : NaN) ?? NaN);
  point.facets = 15 & ~(1 << corner);
  return point;
}

function crossing(a, b, axis, at) {
  const share = (at - a[axis]) / (b[axis] - a[axis]);
  const point = a.map((start, k) => start + share * (b[k] - start));
  point.facets = a.facets & b.facets;
  return point;
}

// Calls visit(cell, points) with the polygon, or in 2D the segment, in which the cut meets each cell.
function eachSection(scene, field, { axis, at }, visit) {
  const heights = scene.vertices[axis];
  for (let cell = 0; cell < scene.facets.length; cell++) {
    let count = 0;
    for (let corner = 0; corner <= scene.dimension; corner++) count += heights[scene.cells[corner][cell]] > at;
    if (count === 0 || count > scene.dimension) continue;
    const corners = scene.corners.map((corner) => cornerPoint(scene, field, cell, corner));
    const above = corners.filter((point) => point[axis] > at);
    const points = corners.filter((point) => point[axis] <= at).flatMap((a) => above.map((b) => crossing(a, b, axis, at)));
    visit(cell, points.length === 4 ? [points[0], points[1], points[3], points[2]] : points);
  }
}

// Calls visit(cell, points, side) with each boundary facet, or with its part on the kept side of a cut.
function eachSkinPart(scene, field, cut, visit) {
  scene.skin.forEach(({ cell, side }, index) => {
    const corners = scene.corners.filter((corner) => corner !== side).map((k) => cornerPoint(scene, field, cell, k, index));
    if (!cut) return visit(cell, corners, side);
    const isKept = (point) => point[cut.axis] > cut.at === cut.isFlipped;
    const points = corners.flatMap((a, k) => {
      const b = corners[(k + 1) % corners.length];
      return [...(isKept(a) ? [a] : []), ...(isKept(a) !== isKept(b) ? [crossing(a, b, cut.axis, cut.at)] : [])];
    });
    if (points.length) visit(cell, points, side);
  });
}

// Segments as the coordinates of one line with gaps.
class Lines {
  constructor(dimension) {
    this.axes = Array.from({ length: dimension }, () => []);
  }

  add(...points) {
    this.axes.forEach((axis, k) => axis.push(...points.map((point) => point[k]), null));
  }
}

// The field of a 2D scene at the centres of square pixels, with NaN outside it and where it does not hold.
function rasterize(scene, field, [left, right], [bottom, top], pitch) {
  const [columns, rows] = [right - left, top - bottom].map((length) => Math.max(Math.round(length / pitch), 2));
  const dx = (right - left) / columns, dy = (top - bottom) / rows;
  const blank = () => Array.from({ length: rows }, () => new Array(columns).fill(NaN));
  const values = blank(), inside = blank(), dense = blank(), edges = new Lines(2);
  const [xs, ys] = scene.vertices, [as, bs, cs] = scene.cells;
  const u = xs.map((x) => (x - left) / dx - 0.5), v = ys.map((y) => (y - bottom) / dy - 0.5);
  const isLinear = field.on === "vertices";
  for (let cell = 0; cell < as.length; cell++) {
    const a = as[cell], b = bs[cell], c = cs[cell];
    const u0 = Math.min(u[a], u[b], u[c]), u1 = Math.max(u[a], u[b], u[c]);
    const v0 = Math.min(v[a], v[b], v[c]), v1 = Math.max(v[a], v[b], v[c]);
    if (u1 < -1 || v1 < -1 || u0 > columns || v0 > rows) continue;
    const area = (u[b] - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (v[b] - v[a]);
    const isShown = field.holds[cell] && field.on !== "sides";
    // The edges of cells a few pixels wide would only blacken the picture; they appear on zooming in.
    const bits = scene.facets[cell] & 7, isTiny = bits === 7 && Math.max(u1 - u0, v1 - v0) <= 4;
    for (let j = Math.max(Math.ceil(v0), 0); j <= Math.min(v1, rows - 1); j++) {
      for (let i = Math.max(Math.ceil(u0), 0); i <= Math.min(u1, columns - 1); i++) {
        const s = ((i - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (j - v[a])) / area;
        const t = ((u[b] - u[a]) * (j - v[a]) - (i - u[a]) * (v[b] - v[a])) / area;
        if (!(Math.min(s, t, 1 - s - t) >= -1e-9)) continue;
        inside[j][i] = 0;
        if (isTiny) dense[j][i] = 0;
        if (!isShown) continue;
        const f = field.values;
        values[j][i] = isLinear ? f[a] + s * (f[b] - f[a]) + t * (f[c] - f[a]) : f[cell];
      }
    }
    if (bits && !isTiny) {
      const ends = [a, b, c].map((vertex) => [xs[vertex], ys[vertex]]);
      if (bits === 7) edges.add(...ends, ends[0]);
      else for (const k of [0, 1, 2]) if (bits & (1 << k)) edges.add(ends[(k + 1) % 3], ends[(k + 2) % 3]);
    }
  }
  return { values, inside, dense, edges, grid: { x0: left + dx / 2, dx, y0: bottom + dy / 2, dy } };
}
