// The kinds of x axis, and how both axes look.

import { clock, day, figures, moment } from "../core/format.js";
import { colourOf, font } from "./drawing.js";
import { widened } from "./ranges.js";

const DAY_S = 86400;
const LOG_SCALE = 3;

export const TIME = {
  time: true,
  leastSpan: 5,
  format: moment,
  padded: (range) => widened(range ?? [0, 0], 5),
  ticks: (times, stepS) => times.map((unixS) => timeTick(unixS, stepS)),
};

/** For measurements that are days apart, and should not sit on the edge. */
export const AGE = { ...TIME, padded: (range) => widened(range ?? [0, 0], 6 * 3600, 0.03) };

export function linear(label, format) {
  return { label, format, leastSpan: 0.01, padded: (range) => widened(range ?? [0, 1], 0.01) };
}

export function logarithmic(label, format) {
  const padded = (range) => (range ? [range[0] / 2, range[1] * 2] : [1, 10]);
  return { label, format, log: true, padded };
}

export function axisOptions(x, y, xRange, yRange) {
  return {
    padding: [8, 14, 0, 0],
    scales: {
      x: { time: Boolean(x.time), range: xRange, ...(x.log && { distr: LOG_SCALE }) },
      y: { range: yRange, ...(y.log && { distr: LOG_SCALE }) },
    },
    axes: [
      { ...axis(x), space: 76, size: 26, label: x.label, labelSize: 20, labelFont: font(12) },
      { ...axis(y), space: 28, size: 50 },
    ],
  };
}

function axis({ log, ticks = numberTicks }) {
  return {
    font: font(12),
    stroke: () => colourOf("muted"),
    grid: { stroke: () => colourOf("grid"), width: 1 },
    ticks: { show: false },
    values: (plot, splits, index, space, step) => ticks(splits, step),
    ...(log && { splits: logSplits, filter: (plot, splits) => splits }),
  };
}

function numberTicks(values) {
  return values.map((value) => figures(value, "", 6));
}

function timeTick(unixS, stepS) {
  if (stepS >= 28 * DAY_S) return day(unixS).replace(/^1 /, "");
  if (stepS >= DAY_S || clock(unixS) === "00:00:00") return day(unixS, { year: false });
  return clock(unixS, { seconds: stepS < 60 });
}

function logSplits(plot, index, least, most) {
  const room = index === 0 ? plot.width / 70 : plot.height / 30;
  const decades = Math.log10(most / least);
  const stride = Math.ceil(decades / room);
  const multiples = 3 * decades < room ? [1, 2, 5] : [1];
  const splits = [];
  for (let power = Math.floor(Math.log10(least)); power <= Math.log10(most); power += stride) {
    splits.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  return splits.filter((value) => value >= least && value <= most);
}
