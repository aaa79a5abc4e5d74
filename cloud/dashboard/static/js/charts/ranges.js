// Arithmetic on ranges, each [start, end].

const MARGIN = 0.08;

/** Null if no value is known. */
export function extent(values) {
  let [least, most] = [Infinity, -Infinity];
  for (const value of values) {
    if (value != null) [least, most] = [Math.min(least, value), Math.max(most, value)];
  }
  return least <= most ? [least, most] : null;
}

export function widened([start, end], leastSpan, margin = 0) {
  const more = Math.max(leastSpan - (end - start), 2 * margin * (end - start)) / 2;
  return [start - more, end + more];
}

/** Moved into the bounds, and cut only if it is wider than they are. */
export function clamped(range, [first, last], leastSpan = 0) {
  const [start, end] = widened(range, leastSpan);
  if (end - start >= last - first) return [first, last];
  const move = Math.max(first - start, 0) + Math.min(last - end, 0);
  return [start + move, end + move];
}

export function zoomed(range, factor, centre = null, log = false) {
  if (log) return zoomed(range.map(Math.log), factor, centre && Math.log(centre)).map(Math.exp);
  const about = centre ?? (range[0] + range[1]) / 2;
  return range.map((edge) => about + factor * (edge - about));
}

export function shifted(range, share, log = false) {
  if (log) return shifted(range.map(Math.log), share).map(Math.exp);
  return range.map((edge) => edge + share * (range[1] - range[0]));
}

/** The y range that holds what is on view, and the points just beside it that lines lead to. */
export function valueRange({ lines, y: { log, leastSpan = 1e-9, bounds } = {} }, [start, end]) {
  const onView = lines.flatMap(({ x, y, low = [], high = [], shape }) => {
    const reach = shape ? 0 : 1;
    const seen = (_, i) => (x[i + reach] ?? x[i]) >= start && (x[i - reach] ?? x[i]) <= end;
    return [y, low, high].flatMap((values) => values.filter(seen));
  });
  const found = extent(onView);
  if (log) return found ? [found[0] / 1.5, found[1] * 1.5] : [1, 10];
  if (!found) return [null, null];
  const [least, most] = widened(found, leastSpan, MARGIN);
  return bounds ? [Math.max(least, bounds[0]), Math.min(most, bounds[1])] : [least, most];
}
