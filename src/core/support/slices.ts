// Splits, groups and rotates lists.

/** How many of `items`, from `start`, fit in `maxWeight`. Always at least one, if any are left. */
export function countFitting<T>(
  items: readonly T[],
  weigh: (item: T) => number,
  maxWeight: number,
  start = 0,
): number {
  let weight = 0;
  let end = start;
  for (; end < items.length; end++) {
    weight += weigh(items[end] as T);
    if (weight > maxWeight && end > start) break;
  }
  return end - start;
}

export function sliceByWeight<T>(
  items: readonly T[],
  weigh: (item: T) => number,
  maxWeight: number,
): T[][] {
  const slices: T[][] = [];
  for (let start = 0; start < items.length; ) {
    const end = start + countFitting(items, weigh, maxWeight, start);
    slices.push(items.slice(start, end));
    start = end;
  }
  return slices;
}

// Map.groupBy is missing from Node 20.
export function groupBy<T, Key>(items: readonly T[], keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** The same items in the same cyclic order, starting from a random one. */
export function rotateRandomly<T>(items: readonly T[]): T[] {
  const start = Math.floor(Math.random() * items.length);
  return [...items.slice(start), ...items.slice(0, start)];
}
