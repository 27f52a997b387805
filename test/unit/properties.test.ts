// Durations, ids, JSON and import files have theirs beside their other tests.
import * as fc from "fast-check";
import { defineJob, isMillraceError, nextRuns } from "millrace";
import { expect, test } from "vitest";
import { parseMoment } from "../../src/core/job/fields.ts";
import { parseDuration } from "../../src/core/support/duration.ts";
import { parseRetryAfter } from "../../src/core/support/retry-after.ts";
import { bundle, unbundle } from "../../src/core/values/bundle.ts";
import { checkFlow } from "../../src/engine/flow/check.ts";
import { range, world } from "../support/world.ts";

fc.configureGlobal({ seed: 3, numRuns: 300 });

const madeOf = (...units) => fc.string({ unit: fc.constantFrom(...units) });

/** Whatever a parser is given, it answers soundly or refuses it as the caller's mistake. Both must happen. */
async function soundOrRefused(values, parse, isSound) {
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(values, async (value) => {
      const outcome = await (async () => ({ parsed: await parse(value) }))().catch((error) => {
        if (!isMillraceError(error, "invalid_option")) throw error;
      });
      seen.add(outcome ? "accepted" : "refused");
      return !outcome || isSound(outcome.parsed, value);
    }),
  );
  expect([...seen].sort()).toEqual(["accepted", "refused"]);
}

test("a duration is the sum of its parts, and anything else is refused", async () => {
  const units = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
  const parts = fc.array(fc.tuple(fc.nat(99), fc.constantFrom(...Object.keys(units))), {
    minLength: 1,
  });
  await fc.assert(
    fc.property(parts, fc.constantFrom("", " "), (given, gap) => {
      const total = given.reduce((sum, [n, unit]) => sum + n * units[unit], 0);
      return parseDuration(given.map((part) => part.join("")).join(gap), "it") === total;
    }),
  );
  const near = fc.oneof(madeOf("1", "0", ".", "m", "s", " ", "-", "e", "5h"), fc.anything());
  await soundOrRefused(
    near,
    (value) => parseDuration(value, "it"),
    (ms) => Number.isSafeInteger(ms) && ms >= 0,
  );
});

test("a time is the same in any zone, and a day that does not exist is refused", async () => {
  const date = fc.date({
    min: new Date(86_400_000),
    max: new Date("9999-01-01"),
    noInvalidDate: true,
  });
  await fc.assert(
    fc.property(date, fc.integer({ min: 0, max: 14 }), (time, hours) => {
      const local = new Date(+time + hours * 3_600_000).toISOString();
      return parseMoment(local.replace("Z", `+${`${hours}`.padStart(2, "0")}:00`), "it") === +time;
    }),
  );
  const two = (max) => fc.nat(max).map((n) => `${n}`.padStart(2, "0"));
  const day = fc
    .tuple(two(13), two(32))
    .map(([month, day]) => `2030-${month}-${day}T12:00:00.000Z`);
  await soundOrRefused(
    day,
    (text) => parseMoment(text, "it"),
    (time, text) => new Date(time).toISOString() === text,
  );
});

test("a cron expression gives rising times, or is refused", async () => {
  const field = fc.constantFrom(
    "*",
    "*",
    "*",
    "1",
    "2-5",
    "*/7",
    "1,3",
    "0",
    "61",
    "?",
    "-",
    "*/0",
  );
  const cron = fc.array(field, { minLength: 4, maxLength: 6 }).map((fields) => fields.join(" "));
  const after = new Date("2030-03-30");
  await soundOrRefused(
    cron,
    (text) => nextRuns(text, { after, timezone: "Europe/Berlin", count: 3 }),
    (times) => times.length === 3 && times.every((time, n) => time > (times[n - 1] ?? after)),
  );
});

test("Retry-After never gives a negative or unreal wait", async () => {
  const value = fc.oneof(madeOf("1", "-", ".", " GMT", "e", "Mon, 01 Jan 2001"), fc.string());
  await fc.assert(fc.property(value, (text) => (parseRetryAfter(text) ?? 0) >= 0));
});

test("values come out of a bundle as they went in", async () => {
  const json = fc.jsonValue({ stringUnit: "binary" }).map((value) => JSON.stringify(value));
  await fc.assert(
    fc.property(fc.string({ unit: "binary" }), fc.array(fc.option(json)), (name, values) => {
      expect(unbundle(bundle({ name }, values))).toEqual({ head: { name }, values });
    }),
  );
});

const wrap = defineJob({ name: "wrap", run: (input) => [input] });
const { flow } = fc.letrec((tie) => ({
  flow: fc.oneof(
    { maxDepth: 3 },
    fc.constant({ job: "wrap" }),
    fc.record({ job: fc.constant("wrap"), input: fc.nat(9) }),
    fc.record({ chain: fc.array(tie("flow"), { minLength: 1, maxLength: 3 }) }),
    fc.record({ group: fc.array(tie("flow"), { maxLength: 3 }) }),
    fc.record({ map: fc.constant({ job: "wrap" }), over: fc.array(fc.nat(9), { maxLength: 3 }) }),
  ),
}));

function meaningOf(part, input) {
  if (part.job) return [part.input ?? input];
  if (part.chain) return part.chain.reduce((result, link) => meaningOf(link, result), input);
  if (part.group) return part.group.map((member) => meaningOf(member, input));
  return part.over.map((item) => meaningOf(part.map, item));
}

test("any flow gives the result that it describes", { tags: "slow" }, async () => {
  const mill = world().mill({ jobs: [wrap] });
  await fc.assert(
    fc.asyncProperty(flow, async (rest) => {
      const whole = { chain: [{ job: "wrap", input: 0 }, rest] };
      const { id } = await mill.start(whole);
      await mill.runUntilIdle();
      expect(await mill.result(id)).toEqual(meaningOf(whole));
    }),
    { numRuns: 40 },
  );
});

test("anything else that looks like a flow is refused", async () => {
  const key = fc.constantFrom("job", "chain", "group", "map", "over", "input", "onFailure");
  const near = fc.oneof(
    flow,
    fc.anything({ key, values: [flow, fc.constantFrom("wrap", "", 1, null)] }),
  );
  const isOneForm = (part) =>
    ["job", "chain", "group", "map"].filter((form) => form in part).length === 1;
  const partsOf = (value) => {
    const parts = [];
    checkFlow(value, (part) => parts.push(part));
    return parts;
  };
  await soundOrRefused(near, partsOf, (parts) => parts.every(isOneForm));
});

test("cursors lead through every job once at any page size, and other text is refused", async () => {
  const mill = world().mill();
  for (const n of range(12)) await mill.enqueue("any", n, { queue: `q${n % 3}` });
  await fc.assert(
    fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 13 })), async (sizes) => {
      const inputs = [];
      for (
        let page = {};
        page.cursor !== null;
        inputs.push(...page.jobs.map(({ input }) => input))
      ) {
        page = await mill.list({ limit: sizes.shift() ?? 1, cursor: page.cursor });
      }
      expect(inputs).toEqual(range(12).reverse());
    }),
    { numRuns: 30 },
  );
  const { cursor } = await mill.list({ limit: 5 });
  const damaged = fc
    .tuple(fc.nat(cursor.length), fc.string({ maxLength: 2 }))
    .map(([at, text]) => cursor.slice(0, at) + text + cursor.slice(at + 1));
  await soundOrRefused(
    damaged,
    (text) => mill.list({ cursor: text }),
    ({ jobs }, text) => jobs.every(({ id }) => id < text),
  );
});
