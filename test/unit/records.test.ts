import * as fc from "fast-check";
import { isMillraceError } from "millrace";
import { createTestMill } from "millrace/testing";
import { expect, test } from "vitest";
import { checkRecord, ExportCheck } from "../../src/admin/transfer/check.ts";
import { decodeCursor, encodeCursor } from "../../src/admin/transfer/cursor.ts";
import { exportAll, importAll } from "../support/moving.ts";
import { workflow } from "../support/workflows.ts";

fc.configureGlobal({ seed: 1 });

const id = `${"1".repeat(23)}_default`;
const counters = { priority: 0, attempts: 0, lostLeases: 0, enqueuedAt: 1, runAt: 1 };

// Version 1 of the format. Every release must go on reading these.
const header = { type: "header", format: "millrace-export", version: 1, exportedAt: 5 };
const queue = {
  type: "queue",
  name: "default",
  paused: false,
  overrides: { limit: null, rate: { limit: 9, per: 1 } },
};
const entry = {
  type: "entry",
  job: id,
  name: "1",
  at: 2,
  body: '{"seq":1,"key":"step 0 a","startedAt":1,"end":"succeeded"}\n"saved"',
};
const job = {
  type: "job",
  id,
  queue: "default",
  name: "workflow",
  state: "waiting",
  ...counters,
  startedAt: 1,
  entries: 1,
  revivals: 0,
  awaits: 1,
  key: "k",
  meta: { a: "b" },
  input: null,
  errors: [{ attempt: 1, at: 1, name: "Error", message: "No" }],
};
const message = {
  type: "message",
  shard: "default",
  id: "2a",
  body: `{"job":"${id}","name":"~a","weight":1000000}\n{"weight":1000000,"order":"a","signal":"go"}\n"sent"`,
};
const schedule = {
  type: "schedule",
  name: "s",
  queue: "default",
  job: "workflow",
  input: [1],
  priority: 0,
  timing: { cron: "0 9 * * *", timezone: "Europe/Berlin" },
  missed: "latest",
  overlap: "allow",
  paused: true,
  declared: false,
  revision: "r",
  nextSlot: 9,
};
const file = [header, queue, entry, job, message, schedule, { type: "end", records: 5 }];

const newMill = () =>
  createTestMill({
    jobs: [workflow(async (ctx) => [await ctx.step("a", () => "again"), await ctx.waitFor("go")])],
  });

function refusal(check) {
  try {
    check();
  } catch (error) {
    if (isMillraceError(error)) return error.message;
    throw error;
  }
}

test("an export of version 1 is read, written the same, and runs", async () => {
  const mill = newMill();
  await importAll(mill, file);
  expect((await exportAll(mill)).slice(1)).toEqual(file.slice(1));
  await mill.runUntilIdle();
  expect(await mill.result(id)).toEqual(["saved", "sent"]);
  await mill.close();
});

const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

test.each([
  [{ type: "step" }, /type: expected header, queue/],
  [{ ...header, version: 2 }, /version: .*Upgrade/],
  [{ ...queue, overrides: { rate: { limit: 0, per: 1 } } }, /overrides.rate.limit: /],
  [{ ...job, colour: 1 }, /colour: there is no such field/],
  [{ ...job, queue: "other" }, /queue: is not the queue/],
  [{ ...job, name: "a\u0000" }, /name: has a control/],
  [{ ...job, state: "dead" }, /finishedAt: a dead job needs one/],
  [{ ...job, result: 1 }, /result: a waiting job has none/],
  [{ ...job, revivals: undefined }, /revivals: /],
  [{ ...job, parent: "someone" }, /parent: /],
  [{ ...job, meta: { a: 1 } }, /meta: expected an object of strings/],
  [{ ...job, input: "x".repeat(1_048_575) }, /input: is over 1048576 bytes/],
  [{ ...job, input: nested(100_000) }, /input: is nested/],
  [{ ...job, input: [JSON.parse("1e999")] }, /input: has a number too large/],
  [{ ...job, errors: [{ ...job.errors[0], at: 1e16 }] }, /errors\[0\].at: /],
  [{ ...entry, body: "{" }, /body\[0\]: expected JSON/],
  [{ ...entry, body: '{"seq":1}' }, /body\[0\]: expected key, death or revived/],
  [{ ...entry, body: `${entry.body}x` }, /body\[1\]: expected (a )?JSON/],
  [{ ...entry, body: '{"seq":1,"key":"\ud800"}' }, /body: has a lone surrogate/],
  [{ ...entry, name: "~1" }, /body\[0\].weight: /],
  [{ ...message, id: "1a", body: '{"jobs":[{"id":"x"}]}' }, /body\[0\].jobs\[0\].id: /],
  [{ ...message, id: "4a", body: "null" }, /body: /],
  [{ ...schedule, timing: { cron: "soon" } }, /timing: cron "soon"/],
])("bad record %# is refused by its field", (record, named) => {
  expect(refusal(() => checkRecord(record, "Line 3"))).toMatch(
    new RegExp(`^Line 3 is not valid. ${named.source}`),
  );
});

test("a file that is cut short, has lost a line or is no export is refused", () => {
  const read = (records) =>
    refusal(() => {
      const check = new ExportCheck();
      for (const [index, record] of records.entries()) check.add(record, `Line ${index + 1}`);
      check.finish();
    });
  expect(read([...file, ...file])).toBeUndefined();
  expect(read([])).toMatch(/empty/);
  expect(read(file.slice(0, -1))).toMatch(/cut short.* 5 records/);
  expect(read(file.slice(1))).toMatch(/^Line 1 is not the header/);
  expect(read(file.filter((record) => record !== job))).toMatch(
    /^Line 6 .* 5 records, but it has 4/,
  );
  expect(read([header, ...file])).toMatch(/^Line 2 begins another/);
});

/** The file with one field of one record changed: to anything, or to what a field might nearly hold. */
const altered = fc
  .tuple(
    fc.constantFrom(...file.flatMap((record) => Object.keys(record).map((name) => [record, name]))),
    fc.oneof(
      fc.jsonValue({ maxDepth: 2, stringUnit: "binary" }),
      fc.constantFrom(
        undefined,
        0,
        -1,
        0.5,
        2 ** 30,
        2 ** 31,
        8.64e15,
        9e15,
        "",
        "\0",
        "\ud800",
        "~",
        "running",
      ),
      fc.json({ maxDepth: 2 }),
    ),
  )
  .map(([[chosen, name], value]) =>
    file.map((record) => (record === chosen ? { ...record, [name]: value } : record)),
  );

test("whatever a field holds, its record is refused clearly, or is stored and can be read, run and exported", async () => {
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(altered, async (records) => {
      if (records.some((record) => refusal(() => checkRecord(record)))) return;
      accepted++;
      const mill = newMill();
      await importAll(mill, records).catch((error) =>
        expect(error.message).toMatch(/journal entries/),
      );
      await mill.drain();
      await Promise.all([
        mill.list(),
        mill.steps(id),
        mill.stats(),
        mill.schedules.list(),
        exportAll(mill),
      ]);
      await mill.close();
    }),
    { numRuns: 250 },
  );
  expect(accepted).toBeGreaterThan(20);
});

test("a cursor survives a URL, and any other text is refused", async () => {
  const name = fc.string({ unit: "grapheme", minLength: 1, maxLength: 20 });
  const position = fc.oneof(
    fc.record({ part: fc.constant("schedules"), records: fc.nat(), after: name }),
    fc.record({
      part: fc.constant("jobs"),
      records: fc.nat(),
      within: fc.record({
        job: fc.constant(id),
        after: name,
        entries: fc.nat(1e6),
        mail: fc.nat(),
      }),
    }),
  );
  await fc.assert(
    fc.property(position, (at) => {
      expect(encodeCursor(at)).toMatch(/^[\w-]+$/);
      expect(decodeCursor(encodeCursor(at))).toEqual(at);
    }),
  );
  await fc.assert(
    fc.property(
      fc.oneof(fc.string({ unit: "binary" }), fc.jsonValue().map(encodeCursor)),
      (text) => {
        expect(refusal(() => decodeCursor(text))).toMatch(/^cursor must be/);
      },
    ),
  );
});
