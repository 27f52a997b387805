// What the comparisons share. A break is a line that says where a program could stop working.

/** Who makes a value: a program makes an "input", and Millrace an "output". */
export type Direction = "input" | "output";

export const opposite = (direction: Direction): Direction =>
  direction === "input" ? "output" : "input";

/** Nothing if any candidate matches. Otherwise the breaks of the one at `place`, or of the last. */
export function matchAny<T>(candidates: T[], place: number, compare: (each: T) => string[]) {
  const likeliest = candidates[place] ?? candidates.at(-1);
  const breaks = compare(likeliest);
  const isMatch = (each: T) => each !== likeliest && compare(each).length === 0;
  return breaks.length > 0 && candidates.some(isMatch) ? [] : breaks;
}
