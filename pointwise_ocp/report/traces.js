"use strict";
// What Plotly is given to draw a scene, flat or solid.

const AXES = ["x", "y", "z"];
const NO_VALUE = "#d9dde3";
const EDGE = "#7d8794";
const MOST_LABELS = 30;

// Plotly reads a few HTML tags in its texts.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const inLengths = (scene, title) => (scene.lengthUnit ? `${title} [${asText(scene.lengthUnit)}]` : title);
const nameOf = (mark) => mark.name || `${mark.kind} ${mark.number}`;
const asLines = (lines) => lines.flatMap((line) => line.match(/\S.{0,44}(?=\s|$)|\S{45}/gu) ?? []).map(asText).join("<br>");
const describe = (mark) => `<b>${asLines([nameOf(mark)])}</b>${[...(mark.now ?? []), ...mark.details].map((line) => `<br>${asLines([line])}`).join("")}`;
const shortName = (mark) => {
  const letters = [...(mark.name || String(mark.number))];
  return asText(letters.length > 24 ? `${letters.slice(0, 23).join("")}…` : letters.join(""));
};
const named = (arrays) => Object.fromEntries(arrays.map((array, axis) => [AXES[axis], array]));
const colourOf = (field, value) => (field.labels ? (value % field.colours.length) + 0.5 : value);
const hoverTexts = (field) => (field.hoverTexts ??= field.labels.map((label) => asLines(label.split("\n"))));
const valueText = (field, value) =>
  field.labels ? (hoverTexts(field)[value] ?? "") : `${field.title}: ${(10 ** value).toPrecision(2)}`;

// Map coordinates are long, and differ only in their last digits.
const digits = (scene) => 6 + Math.max(0, Math.floor(Math.log10(Math.max(...scene.low.map(Math.abs)) / scene.extent)));
const lengthAxis = (scene) => ({ zeroline: false, automargin: true, exponentformat: scene.extent > 1 ? "none" : "e" });

function colouring(field, prefix, isNarrow) {
  const count = field.colours.length;
  const colorscale = field.labels
    ? field.colours.flatMap((colour, k) => [[k / count, colour], [(k + 1) / count, colour]])
    : field.colours.map((colour, k) => [k / (count - 1), colour]);
  const [low, high] = field.limits ?? [0, count];
  const colorbar = { thickness: 12, outlinewidth: 0, len: 0.85, exponentformat: "e" };
  if (isNarrow) Object.assign(colorbar, { orientation: "h", y: 1, yanchor: "bottom", len: 1 });
  if (field.isLogarithm) {
    colorbar.tickvals = [0, 1, 2, 3, 4].map((k) => low + (k * (high - low)) / 4);
    colorbar.ticktext = colorbar.tickvals.map((power) => (10 ** power).toPrecision(2));
  }
  return { colorscale, colorbar, showscale: !field.labels, [`${prefix}min`]: low, [`${prefix}max`]: high };
}

function markTraces(scene, type, place) {
  return ["sensor", "actuator"].map((kind) => {
    const marks = scene.marks.filter((mark) => mark.kind === kind);
    const size = (marks.length > 200 ? 4 : 9) * (type === "scatter3d" ? 0.7 : 1);
    const colour = (mark) => (mark.is_at_bound ? "#ff5a3c" : kind === "sensor" ? "#ffffff" : "#5fe0d0");
    return {
      type, name: `${kind}s`, mode: "markers", hoverinfo: "text", hovertext: marks.map(describe),
      ...named(scene.vertices.map((_, axis) => marks.map((mark) => place(mark)[axis]))),
      marker: { size, symbol: kind === "sensor" ? "circle" : "diamond", color: marks.map(colour), line: { color: "#000", width: 1 } },
    };
  });
}

const isBehindCut = (scene, { cut }, mark) =>
  scene.dimension === 3 && (cut.at - mark.position[cut.axis]) * (cut.isFlipped ? -1 : 1) > 0.012 * scene.extent;

// Labels lie over the picture, so that a mark inside the body can be pointed at too.
function markLabels(scene, choice, place) {
  const isFew = (kind) => scene.marks.filter((mark) => mark.kind === kind).length <= MOST_LABELS;
  const kinds = ["sensor", "actuator"].filter((kind) => choice.hasNames && isFew(kind));
  const labelled = scene.marks.filter((mark) => kinds.includes(mark.kind) || mark === choice.mark);
  // Of two marks close together, the lower one has its label below it.
  const isCrowded = (mark) => labelled.some((other, k) => {
    const rise = other.position.at(-1) - mark.position.at(-1) || k - labelled.indexOf(mark);
    return rise > 0 && Math.hypot(...other.position.map((x, axis) => x - mark.position[axis])) < 0.07 * scene.extent;
  });
  return labelled.map((mark) => ({
    ...named(place(mark)), text: mark === choice.mark ? describe(mark) : shortName(mark), hovertext: describe(mark),
    ax: 0, ay: (isCrowded(mark) ? 1 : -1) * (mark === choice.mark ? 55 : scene.dimension === 3 ? 27 : 19), align: "left",
    arrowhead: 0, arrowwidth: 1, arrowcolor: "#555", standoff: 4, bgcolor: "rgba(255,255,255,0.85)", font: { size: 11 },
    opacity: mark !== choice.mark && isBehindCut(scene, choice, mark) ? 0.6 : 1,
  }));
}

function flatPicture(scene, choice, [width, height], isNarrow) {
  const { field, cut } = choice;
  const ranges = choice.ranges ?? scene.low.map((low, k) => [low - 0.03 * scene.extent, scene.high[k] + 0.03 * scene.extent]);
  const pitch = Math.max((ranges[0][1] - ranges[0][0]) / width, (ranges[1][1] - ranges[1][0]) / height);
  const seen = ranges.map(([low, high], k) => [Math.max(low, scene.low[k]), Math.min(high, scene.high[k])]);
  const data = [];
  if (seen.every(([low, high]) => low < high)) {
    const { values, inside, dense, edges, grid } = rasterize(scene, field, ...seen, pitch);
    const image = { type: "heatmap", ...grid, zsmooth: false, hoverongaps: false };
    const hover = field.labels || field.isLogarithm
      ? { text: values.map((row) => row.map((value) => valueText(field, value))), hovertemplate: "%{text}<extra></extra>" }
      : { hovertemplate: `${field.title}: %{z:.5~g}<br>at (%{x:.${digits(scene)}~g}, %{y:.${digits(scene)}~g})<extra></extra>` };
    const shade = (z, colour) => ({ ...image, z, colorscale: [[0, colour], [1, colour]], showscale: false, hoverinfo: "skip" });
    data.push(shade(inside, NO_VALUE));
    if (field.on !== "sides") {
      const z = field.labels ? values.map((row) => row.map((value) => colourOf(field, value))) : values;
      data.push({ ...image, name: "field", z, ...colouring(field, "z", isNarrow), ...hover });
    }
    if (choice.hasMesh) {
      data.push({ ...shade(dense, EDGE), opacity: 0.75 });
      data.push({ name: "mesh", mode: "lines", ...named(edges.axes), line: { width: 0.6, color: EDGE }, hoverinfo: "skip" });
    }
    data.push(...sideTraces(scene, seen, pitch));
  }
  const place = (mark) => mark.position;
  const [along, across] = [AXES[1 - cut.axis], AXES[cut.axis]];
  const line = {
    type: "line", line: { color: "#2f9bff", width: 1.5, dash: "dash" }, [`${across}0`]: cut.at, [`${across}1`]: cut.at,
    [`${along}0`]: scene.low[1 - cut.axis], [`${along}1`]: scene.high[1 - cut.axis],
  };
  const axis = (k) => ({ title: { text: inLengths(scene, AXES[k]), standoff: 4 }, range: [...ranges[k]], showgrid: false, ...lengthAxis(scene) });
  return {
    data: [...data, ...markTraces(scene, "scatter", place)],
    layout: {
      xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: "x" }, margin: { l: 50, r: 10, t: 30, b: 40 },
      annotations: markLabels(scene, choice, place), shapes: hasProfile(field) ? [line] : [],
    },
  };
}

// Plotly answers to pointing only at a line's points, so each side gets one every few pixels.
function sideTraces(scene, seen, pitch) {
  const field = scene.fields.find(({ on }) => on === "sides");
  if (!field) return [];
  const traces = field.colours.map((color) => ({ x: [], y: [], text: [], name: "sides", mode: "lines", hoverinfo: "text", line: { color, width: 4 } }));
  eachSkinPart(scene, field, null, (_, [a, b]) => {
    if (seen.some(([low, high], k) => Math.max(a[k], b[k]) < low - pitch || Math.min(a[k], b[k]) > high + pitch)) return;
    const trace = traces[a[2] % traces.length];
    const count = Math.min(Math.ceil(Math.hypot(b[0] - a[0], b[1] - a[1]) / (5 * pitch)), 2000);
    for (let k = 0; k <= count + 1; k++) {
      for (const axis of [0, 1]) trace[AXES[axis]].push(k > count ? null : a[axis] + (k / count) * (b[axis] - a[axis]));
      trace.text.push(valueText(field, a[2]));
    }
  });
  return traces.filter((trace) => trace.x.length);
}

const hasProfile = (field) => !field.labels;

function profile(scene, { field, cut }) {
  const along = 1 - cut.axis, segments = [], x = [], y = [];
  eachSection(scene, field, cut, (_, ends) => segments.push(ends.sort((a, b) => a[along] - b[along])));
  let reached = -Infinity;
  for (const ends of segments.sort(([a], [b]) => a[along] - b[along])) {
    // The line breaks only where the cut leaves the domain.
    if (ends[0][along] > reached + 1e-4 * scene.extent) for (const axis of [x, y]) axis.push(null);
    reached = Math.max(reached, ends[1][along]);
    for (const end of ends) {
      x.push(end[along]);
      y.push(field.isLogarithm ? 10 ** end[2] : end[2]);
    }
  }
  // An axis that followed the line would hide how it changes in time.
  const [low, high] = y.reduce(([a, b], value) => (value === null ? [a, b] : [Math.min(a, value), Math.max(b, value)]), field.limits);
  const fixed = field.isInTime ? { range: [low - 0.05 * (high - low), high + 0.05 * (high - low)] } : {};
  return {
    data: [{ x, y, mode: "lines", line: { color: "#1769c2" }, hovertemplate: `%{y:.5~g} at %{x:.${digits(scene)}~g}<extra></extra>` }],
    layout: {
      margin: { l: 60, r: 10, t: 10, b: 40 },
      xaxis: { title: { text: `${inLengths(scene, AXES[along])}, along the cut`, standoff: 4 }, range: [scene.low[along], scene.high[along]], ...lengthAxis(scene) },
      yaxis: { title: { text: field.title }, type: field.isLogarithm ? "log" : "linear", exponentformat: "e", automargin: true, ...fixed },
    },
  };
}

// Polygons as triangles that share no corners, since a field may jump between cells.
class Surface {
  constructor() {
    Object.assign(this, { columns: [[], [], [], []], i: [], j: [], k: [] });
  }

  add(points) {
    const first = this.columns[0].length;
    for (const point of points) this.columns.forEach((column, k) => column.push(point[k]));
    for (let corner = 2; corner < points.length; corner++) {
      this.i.push(first);
      this.j.push(first + corner - 1);
      this.k.push(first + corner);
    }
  }
}

function solidPicture(scene, choice, _, isNarrow) {
  const { field, cut } = choice;
  // WebGL has single precision, too little for a small body far from the origin.
  const unit = 10 ** Math.ceil(Math.log10(scene.extent));
  const origin = scene.low.map((low) => (Math.abs(low) > 100 * scene.extent ? Math.round(low / unit) * unit : 0));
  const shifted = (axes) => named(origin.map((start, k) => (start ? axes[k].map((x) => (x === null ? null : x - start)) : axes[k])));
  const coloured = new Surface(), plain = new Surface(), edges = new Lines(3), outline = new Lines(3);
  const outwards = cut.isFlipped ? -1 : 1;
  const add = (cell, points, side = 4) => {
    (Number.isNaN(points[0][3]) ? plain : coloured).add(points);
    // Lines in the cut itself would flicker in and out of it.
    if (side === 4) for (const point of points) point[cut.axis] += outwards * 0.001 * scene.extent;
    points.forEach((a, k) => {
      const b = points[(k + 1) % points.length], shared = a.facets & b.facets & ~(1 << side);
      if (shared & (scene.facets[cell] >> 4) && side === 4) outline.add(a, b);
      else if (choice.hasMesh && shared & scene.facets[cell] & 15) edges.add(a, b);
    });
  };
  eachSection(scene, field, cut, add);
  if (choice.hasBody) eachSkinPart(scene, field, cut, add);
  for (let k = 0; k < scene.outline[0].length; k += 2) outline.add(...[k, k + 1].map((end) => scene.outline.map((axis) => axis[end])));

  const lighting = { ambient: 0.8, diffuse: 0.3, specular: 0, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
  const surface = ({ columns, i, j, k }) => ({ type: "mesh3d", ...shifted(columns), i, j, k, lighting, flatshading: true, visible: i.length > 0 });
  const line = (lines, name, color, width) => ({ type: "scatter3d", name, mode: "lines", ...shifted(lines.axes), line: { color, width }, hoverinfo: "skip" });
  const values = coloured.columns[3];
  const hover = field.labels || field.isLogarithm
    ? { text: values.map((value) => valueText(field, value)), hovertemplate: "%{text}<extra></extra>" }
    : { hovertemplate: `${field.title}: %{intensity:.5~g}<br>at (%{x:.4~g}, %{y:.4~g}, %{z:.4~g})<extra></extra>` };
  // A mark in the cut is lifted a little, or half of it would be hidden.
  const lift = 0.012 * scene.extent;
  const place = (mark) => mark.position.map((x, k) =>
    (k === cut.axis && Math.abs(x - cut.at) < lift ? cut.at + outwards * lift : x) - origin[k]);
  const ranges = origin.map((start, k) => [scene.low[k] - start - 2 * lift, scene.high[k] - start + 2 * lift]);
  const eye = [1.1, -1.5, 1.15].map((x, k) => (k === cut.axis ? Math.abs(x) * outwards : x));
  const diagonal = Math.hypot(...ranges.map(([low, high]) => high - low));
  const axes = ranges.map((range, k) => [`${AXES[k]}axis`, {
    range, title: { text: inLengths(scene, AXES[k] + (origin[k] ? ` ${origin[k] > 0 ? "−" : "+"} ${Math.abs(origin[k])}` : "")) },
    showspikes: false, zeroline: false, exponentformat: "e", tickfont: { size: 10 }, nticks: 2 + Math.round((7 * (range[1] - range[0])) / diagonal),
  }]);
  return {
    data: [
      { ...surface(coloured), name: "field", intensity: values.map((value) => colourOf(field, value)), ...colouring(field, "c", isNarrow), ...hover },
      { ...surface(plain), color: NO_VALUE, hoverinfo: "skip" },
      line(outline, "outline", "#39424e", 2),
      ...(choice.hasMesh ? [line(edges, "mesh", EDGE, 1.5)] : []),
      ...markTraces(scene, "scatter3d", place),
    ],
    layout: {
      margin: { l: 0, r: 0, t: 30, b: 0 },
      scene: {
        ...Object.fromEntries(axes), annotations: markLabels(scene, choice, place), dragmode: "turntable", aspectmode: "manual",
        aspectratio: named(ranges.map(([low, high]) => ((isNarrow ? 1.5 : 1.75) * (high - low)) / diagonal)),
        camera: choice.camera ?? { eye: named(eye), center: { x: 0, y: 0, z: -0.12 } },
      },
    },
  };
}
