import * as fc from "fast-check";
import { expect, test } from "vitest";

const { MILLRACE_MODEL_ROUNDS, MILLRACE_MODEL_SEED } = import.meta.env;
const ROUNDS = wholeNumber("MILLRACE_MODEL_ROUNDS", MILLRACE_MODEL_ROUNDS ?? "1");
const SEED = wholeNumber("MILLRACE_MODEL_SEED", MILLRACE_MODEL_SEED ?? "1");
// A round takes seconds. The rest is for shrinking, which then reports the smallest failure so far.
const TIME_LIMIT = 600_000;
// One round of an arbitrary seed may well miss a rare situation.
const MUST_REACH_ALL = SEED === 1 || ROUNDS >= 5;

function wholeNumber(name, text) {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new Error(`${name} must be a whole number from 1, but is ${JSON.stringify(text)}.`);
}

/** One of the kinds, each given as `[weight, fields]`. Optional fields end in "?". */
export function oneKindOf(kinds) {
  const each = Object.entries(kinds).map(([kind, [weight, fields]]) => ({
    weight,
    arbitrary: recordOf({ kind: fc.constant(kind), ...fields }),
  }));
  return fc.oneof(...each);
}

/** An optional field is there one time in three. */
export function recordOf(fields) {
  const entries = Object.entries(fields).map(([name, arbitrary]) =>
    name.endsWith("?")
      ? [name.slice(0, -1), fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, arbitrary)]
      : [name, arbitrary],
  );
  return fc
    .record(Object.fromEntries(entries))
    .map((all) => Object.fromEntries(Object.entries(all).filter(([, got]) => got !== undefined)));
}

/** Shrinks only by leaving commands out, since each try costs a run against a real store. */
export function listOf(command, maxLength) {
  return fc.noBias(fc.array(fc.noShrink(command), { maxLength, size: "max" }));
}

/** Counts back from the newest, and wraps around, so a command stays valid as others are left out. */
export function pick(list, index) {
  return list.at(-1 - (index % list.length));
}

/**
 * Declares a test for each round, which has a seed and a database of its own, and one that the rounds
 * reached every situation. `prepare(reach)` gives the function that makes one run.
 */
export function explore({ title, scenario, runs, prepare, situations }) {
  let roundsPassed = 0;
  const reached = {};
  const reach = (situation) => {
    reached[situation] = (reached[situation] ?? 0) + 1;
  };
  for (let seed = SEED; seed < SEED + ROUNDS; seed++) {
    test(`${title}, with MILLRACE_MODEL_SEED=${seed}`, { timeout: 2 * TIME_LIMIT }, async () => {
      const run = await prepare(reach);
      const plugins = [fc.interruptAfterTimeLimit(TIME_LIMIT, { failOnInterrupt: true })];
      const property = fc.property(scenario, (given) => run(given));
      await fc.assert(property, { seed, numRuns: runs, plugins });
      roundsPassed++;
    });
  }
  if (!MUST_REACH_ALL) return;
  test("those runs reached every situation of interest", (context) => {
    context.skip(roundsPassed < ROUNDS, "a round failed or was filtered out");
    if (MILLRACE_MODEL_ROUNDS) console.log(JSON.stringify(reached));
    expect(situations.filter((situation) => !reached[situation])).toEqual([]);
  });
}
