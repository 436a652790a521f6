// Draws what page.py has stored. Names reach the page only as text.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const panels = document.getElementById("panels");
const state = { result: 0, view: 0, version: 0, gain: 0, together: data.results.length > 1, estimates: true };
const GAIN = { least: -18, most: 42, step: 3 }; // dB
const MARGIN = { left: 66, right: 24, top: 30, bottom: 46 }; // pixels
const CURVES = ["#555555", "#0077bb", "#cc3311"];
const LINES = ["#0099ff", "#ee7733", "#00aa66", "#ee3377"];
const PRINTED = { width: 1050, height: 430 }; // pixels of a row of pictures

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const colours = Object.fromEntries(Object.entries(data.colours).map(([name, text]) => [name, new Uint32Array(bytes(text).buffer)]));
const shade = (name, share) => colours[name][Math.max(0, Math.min(255, Math.round(255 * share)))];
const result = () => data.results[state.result];
const counts = () => ({ result: data.results.length, view: result().views.length, version: result().versions.length });

function element(tag, parent, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A cleared canvas with its title, and the box inside its axes.
function begin(canvas, title, right = MARGIN.right) {
    const ratio = window.devicePixelRatio, [width, height] = canvas.size ?? [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    canvas.setAttribute("aria-label", title);
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    pen.font = "600 15px system-ui, sans-serif";
    pen.fillText(title, MARGIN.left, 20, width - MARGIN.left);
    pen.font = "13px system-ui, sans-serif";
    return [pen, { x: MARGIN.left, y: MARGIN.top, width: width - MARGIN.left - right, height: height - MARGIN.top - MARGIN.bottom }];
}

function drawAxes(pen, box, across, down) {
    Object.assign(pen, { strokeStyle: "#333", fillStyle: "#1c1c1c", lineWidth: 1, textBaseline: "middle", textAlign: "center" });
    pen.strokeRect(box.x, box.y, box.width, box.height);
    for (const [share, name] of across.ticks) {
        pen.fillRect(box.x + share * box.width, box.y + box.height, 1, 5);
        pen.fillText(name, box.x + share * box.width, box.y + box.height + 15);
    }
    pen.fillText(across.label, box.x + box.width / 2, box.y + box.height + 34);
    pen.rotate(-Math.PI / 2);
    pen.fillText(down.label, -box.y - box.height / 2, 10);
    pen.rotate(Math.PI / 2);
    pen.textAlign = "right";
    for (const [share, name] of down.ticks) {
        pen.fillRect(box.x - 5, box.y + share * box.height, 5, 1);
        pen.fillText(name, box.x - 8, box.y + share * box.height);
    }
}

function drawPixels(pen, box, pixels, columns, smooth) {
    const source = Object.assign(document.createElement("canvas"), { width: columns, height: pixels.length / columns });
    source.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), columns), 0, 0);
    Object.assign(pen, { imageSmoothingEnabled: smooth, imageSmoothingQuality: "high" });
    pen.drawImage(source, box.x, box.y, box.width, box.height);
}

// Values are shares of the box's height, from its top. Null is a gap.
function drawCurve(pen, box, values, colour, width, dots) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
    pen.beginPath();
    values.forEach((value, i) => {
        if (value === null) return;
        const x = box.x + ((i + 0.5) / values.length) * box.width, y = box.y + value * box.height;
        pen.lineTo(x, y);
        if (dots) pen.fillRect(x - 2, y - 2, 4, 4);
    });
    pen.stroke();
}

function drawLines(pen, box, lines) {
    pen.save();
    pen.clip(new Path2D(`M${box.x} ${box.y}h${box.width}v${box.height}h${-box.width}z`));
    Object.entries(lines).forEach(([name, points], i) => {
        const colour = LINES[i % LINES.length], y = box.y + box.height - 8 - 17 * i;
        if (points.length === 1) points = [[0, points[0][1]], [1, points[0][1]]];
        Object.assign(pen, { strokeStyle: colour, fillStyle: "#ffffffdd", lineWidth: 1.5 });
        pen.setLineDash([7, 4]);
        pen.beginPath();
        for (const [across, down] of points) pen.lineTo(box.x + across * box.width, box.y + down * box.height);
        pen.stroke();
        pen.fillRect(box.x + 3, y - 13, pen.measureText(name).width + 6, 17);
        pen.fillStyle = colour;
        pen.fillText(name, box.x + 6, y);
    });
    pen.restore();
}

function drawView(canvas, shown, number, version, title) {
    const view = shown.views[number], names = shown.versions;
    const [pen, box] = begin(canvas, title);
    if (view.curves) {
        view.curves.forEach((curve, i) => {
            drawCurve(pen, box, curve, CURVES[i], i === version ? 3 : 1, false);
            pen.fillText(names[i], box.x + box.width - 130, box.y + 22 + 20 * i);
        });
    } else {
        const [faintest, strongest] = data.range, gain = 10 ** (state.gain / 20);
        const table = Uint32Array.from({ length: 256 }, (_, code) => {
            const size = faintest * Math.expm1((Math.abs(code - 128) / 127) * Math.log1p(strongest / faintest));
            return shade(view.colours, (Math.sign(code - 128) * size * gain - view.least) / (1 - view.least));
        });
        const pixels = Uint32Array.from(bytes(data.images[view.images[version]]), (code) => table[code]);
        drawPixels(pen, box, pixels, view.columns, true);
        if (state.estimates) drawLines(pen, box, view.lines);
    }
    const sparse = box.width < 45 * view.x.ticks.length; // so that the labels do not touch
    drawAxes(pen, box, { ...view.x, ticks: view.x.ticks.filter((_, i) => !sparse || i % 2 === 0) }, view.y);
}

// The result, the version and the title of each picture in a row: one result's versions, or the input and each result.
function abreast(version) {
    const [first] = data.results;
    if (data.results.length === 1) return first.versions.map((name, i) => [first, i, name]);
    const others = data.results.map((each) => [each, version || 1, each.name + (version > 1 ? ": removed" : "")]);
    return [[first, 0, first.versions[0]], ...others];
}

function drawPanels() {
    const view = result().views[state.view], method = data.results.length > 1 && state.version ? `${result().name}, ` : "";
    const alone = [[result(), state.version, `${method}${result().versions[state.version]}: ${view.title}`]];
    const row = state.together ? abreast(state.version) : alone;
    panels.replaceChildren();
    const canvases = row.map(() => element("canvas", panels, { role: "img" }));
    row.forEach(([shown, version, title], i) => drawView(canvases[i], shown, state.view, version, title));
}

// Paper has no buttons, so it gets every view.
function drawReport() {
    const report = document.getElementById("report"), most = 4; // pictures in a row
    report.replaceChildren();
    data.results[0].views.forEach((view, number) => {
        const block = element("section", report), row = abreast(1).slice(0, view.curves && data.results.length === 1 ? 1 : undefined);
        element("h2", block, { textContent: view.title });
        for (const [shown, version, title] of row) {
            const across = Math.min(row.length, most), size = [PRINTED.width / across, PRINTED.height];
            const canvas = element("canvas", block, { size, style: `width: ${100 / across}%` });
            drawView(canvas, shown, number, version, title);
        }
    });
    for (const shown of data.results.filter((each) => each.maps.length)) {
        const block = element("section", report), size = [PRINTED.width / 2, 260];
        element("h2", block, { textContent: `Maps of ${shown.name}` });
        for (const map of shown.maps) drawMap(element("canvas", block, { size, style: "width: 50%" }), map);
    }
    for (const details of document.querySelectorAll("details")) details.open = true;
}

function drawMap(canvas, map) {
    const [pen, box] = begin(canvas, map.title, map.y ? 96 : MARGIN.right);
    if (!map.y) {
        drawCurve(pen, box, map.values.map((value) => (value === null ? null : 1 - value)), CURVES[1], 1.5, true);
        return drawAxes(pen, box, map.x, map.scale);
    }
    drawPixels(pen, box, Uint32Array.from(map.values, (value) => (value === null ? 0 : shade("viridis", value))), map.columns, false);
    drawAxes(pen, box, map.x, map.y);
    const bar = { x: box.x + box.width + 62, y: box.y, width: 14, height: box.height };
    drawPixels(pen, bar, colours.viridis.slice().reverse(), 1, true);
    drawAxes(pen, bar, { label: "", ticks: [] }, map.scale);
}

function drawMaps() {
    const maps = document.getElementById("maps");
    maps.replaceChildren();
    const canvases = result().maps.map(() => element("canvas", maps, { role: "img" }));
    result().maps.forEach((map, i) => drawMap(canvases[i], map));
    if (!canvases.length) element("p", maps, { textContent: "None for this choice." });
}

const controls = document.getElementById("controls"), buttons = {};
const labels = () => ({
    result: data.results.length > 1 ? data.results.map((each) => each.name) : [],
    view: result().views.map((view) => view.tab),
    version: result().versions,
});
for (const [key, names] of Object.entries(labels())) {
    const group = element("div", controls, { id: key, hidden: !names.length });
    buttons[key] = names.map((_, i) => element("button", group, { onclick: () => change({ [key]: i }) }));
    if (!names.length) group.remove();
}
const toggle = (key) => () => ({ [key]: !state[key] }), switches = element("div", controls), toggles = {};
for (const [key, name] of [["together", "Side by side"], ["estimates", "Estimates"]]) {
    toggles[key] = element("button", switches, { textContent: name, onclick: () => change(toggle(key)()) });
}
const gainLabel = element("label", controls, { textContent: "Gain" });
const slider = element("input", gainLabel, { type: "range", id: "gain", min: GAIN.least, max: GAIN.most, step: GAIN.step });
const gainShown = element("output", gainLabel);
slider.oninput = () => change({ gain: Number(slider.value) });

function change(changes) {
    Object.assign(state, changes);
    state.gain = Math.max(GAIN.least, Math.min(GAIN.most, state.gain));
    for (const [key, names] of Object.entries(labels())) {
        names.forEach((name, i) => {
            buttons[key][i].textContent = name;
            buttons[key][i].setAttribute("aria-pressed", i === state[key]);
        });
    }
    for (const [key, button] of Object.entries(toggles)) button.setAttribute("aria-pressed", state[key]);
    slider.value = state.gain;
    gainShown.textContent = `${state.gain > 0 ? "+" : ""}${state.gain} dB`;
    drawPanels();
    if ("result" in changes) drawMaps();
}

const next = (key, step = 1) => ({ [key]: (state[key] + step + counts()[key]) % counts()[key] });
const flick = () => ({ version: state.version ? 0 : 1, together: false });
const version = (number) => () => ({ version: Math.min(number, counts().version - 1) });
const gain = (steps) => () => ({ gain: state.gain + steps * GAIN.step });
const KEYS = {
    f: flick, " ": flick, 1: version(0), 2: version(1), 3: version(2),
    arrowright: () => next("version"), arrowleft: () => next("version", -1),
    v: () => next("view"), m: () => next("result"), "+": gain(1), "=": gain(1), "-": gain(-1),
    s: toggle("together"), e: toggle("estimates"),
};
document.onkeydown = (event) => {
    const key = event.key.toLowerCase(), own = event.target !== document.body && key.length + (key === " ") > 1;
    if (!KEYS[key] || event.ctrlKey || event.metaKey || event.altKey) return;
    if (own && (event.target === slider || key === " ")) return; // a control with the focus keeps its own keys
    event.preventDefault();
    change(KEYS[key]());
};
window.onbeforeprint = drawReport;
panels.onclick = () => change(flick());
window.onresize = () => change({ result: state.result });
change({ result: 0 });
