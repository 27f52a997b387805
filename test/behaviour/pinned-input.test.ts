import { PermanentError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { exportAll, importAll } from "../support/moving.ts";
import { counter, finished, workflow } from "../support/workflows.ts";
import { never, range, world } from "../support/world.ts";

const schemaOf = (validate) => ({ "~standard": { version: 1, vendor: "test", validate } });
const giving = (make) => schemaOf((stored) => ({ value: make(stored) }));
const refusing = schemaOf(() => ({ issues: [{ message: "No" }] }));
const throwing = schemaOf(() => {
  throw new Error("Broken");
});
const withRef = z.object({ ref: z.string().default(() => crypto.randomUUID()) });

/** Notes the input of each replay and undo in `seen`. */
function order(seen, input, options) {
  return workflow(
    async (ctx, given) => {
      seen.push(given);
      await ctx.step("charge", () => {}, { undo: () => void seen.push("refund") });
      if ((await ctx.waitFor("packed")) === "fail") throw new PermanentError("Lost");
    },
    { input, ...options },
  );
}

async function waiting(mill, input = {}) {
  const { id } = await mill.enqueue("workflow", input);
  await mill.drain();
  return id;
}

async function resumed(mill, id, value) {
  await mill.signal(id, "packed", value);
  await mill.runUntilIdle({ fastForward: true });
  return mill.get(id);
}

/** A run as a release that knew no pins left it. */
async function unpinned(w, job) {
  const strip = (entry) => ({ ...entry, body: entry.body.replace(',"pin":"stored"', "") });
  const mill = w.intercepted(
    (operation, request, go) => {
      for (const save of operation === "save" ? request.saves : [])
        save.entries = save.entries.map(strip);
      return go();
    },
    { jobs: [job] },
  );
  return waiting(mill);
}

test("a generated default is the same on every replay, while undoing, and after a retry", async () => {
  const seen = [];
  const mill = world().mill({ jobs: [order(seen, withRef)] });
  const id = await waiting(mill);
  expect((await mill.steps(id)).map(({ name }) => name)).toEqual(["charge", "packed"]);
  await resumed(mill, id, "fail");
  await mill.retry(id);
  await mill.runUntilIdle();
  const [first] = seen;
  expect(seen).toEqual([first, first, first, "refund", first, first, "refund"]);
});

const cycle = () => {
  const value = { id: 1 };
  return Object.assign(value, { self: value });
};

test.each(
  Object.entries({
    "built-in types": () => ({
      at: new Date(5),
      map: new Map([[1n, new Set([/a/g])]]),
      url: new URL("https://example.com/a?b"),
      bytes: new Uint16Array([1, 2]),
      odd: [undefined, Number.NaN, -0, "\ud800\n\0"],
      missing: undefined,
    }),
    "a Buffer": () => globalThis.Buffer?.from("abc"),
    "a cycle": cycle,
    "a key named __proto__": () => JSON.parse('{"__proto__":{"a":1}}'),
    "over 1 MiB": () => "x".repeat(1_500_000),
    nothing: () => undefined,
    "the stored input": () => ({}),
  }),
)("an output of %s outlives its schema", async (_what, make) => {
  const [w, seen] = [world(), []];
  const id = await waiting(w.mill({ jobs: [order(seen, giving(make))] }));
  expect((await resumed(w.mill({ jobs: [order(seen, refusing)] }), id)).state).toBe("succeeded");
  expect(seen[1]).toStrictEqual(make());
  expect(w.logs).toEqual([]);
});

test("a job that gains a schema keeps the input that its runs began with", async () => {
  const [w, seen] = [world(), []];
  const id = await waiting(w.mill({ jobs: [order(seen)] }));
  await resumed(w.mill({ jobs: [order(seen, withRef)] }), id);
  expect(seen).toEqual([{}, {}]);
});

test("what the handler or the schema changes in place is not mistaken for the input", async () => {
  let made = 0;
  const job = workflow(
    async (ctx, input) => {
      input.items.push("added");
      await ctx.sleep("pause", 1);
      return input;
    },
    { input: giving((stored) => Object.assign(stored, { made: ++made })) },
  );
  const { result } = await finished(world().mill({ jobs: [job] }), job, { items: [] });
  expect(result).toEqual({ items: ["added"], made: 2 });
});

test("instances and functions are made anew, with one warning, and the rest is kept", async () => {
  class Prices extends Map {}
  const [w, seen] = [world(), []];
  const make = () => ({ ref: Math.random(), in: new Map([[1, new Prices()]]), get: () => 7 });
  const mill = w.mill({ jobs: [order(seen, giving(make))] });
  await resumed(mill, await waiting(mill));
  await waiting(mill);
  expect([seen[1].ref, seen[1].get()]).toEqual([seen[0].ref, 7]);
  expect(seen[1].in.get(1)).toBeInstanceOf(Prices);
  expect(w.logs).toMatchObject([{ level: "warn", parts: "input.in[0][1], input.get" }]);
});

test("an output too large to save is made anew, with a warning", async () => {
  const [w, seen] = [world(), []];
  const large = giving(() => "x".repeat(2_000_000));
  const mill = w.mill({ jobs: [order(seen, large)] });
  await resumed(mill, await waiting(mill));
  expect(seen[1].length).toBe(2_000_000);
  expect(w.logs).toMatchObject([{ parts: "input" }]);
});

test("a job that has only been sent a signal is still checked, and again after a retry", async () => {
  const [w, seen] = [world(), []];
  const { id } = await w.mill().enqueue("workflow", {});
  const dead = await resumed(w.mill({ jobs: [order(seen, refusing)] }), id);
  expect([dead.state, dead.error.code, seen]).toEqual(["dead", "invalid_input", []]);
  const fixed = w.mill({ jobs: [order(seen, withRef)] });
  await fixed.retry(id);
  await fixed.runUntilIdle();
  expect(seen).toEqual([{ ref: expect.any(String) }]);
});

test("a replacement gets its own input", async () => {
  const seen = [];
  const mill = world().mill({ jobs: [order(seen, withRef)] });
  for (const input of [{}, { ref: "new" }]) {
    await mill.enqueue("workflow", input, { unique: { key: "k", onConflict: "replace" } });
    await mill.drain();
  }
  expect(seen[1]).toEqual({ ref: "new" });
});

test("a run with no pin is checked once, and pinned even if it saves nothing more", async () => {
  const [w, seen] = [world(), []];
  const id = await unpinned(w, order([]));
  const mill = w.mill({ jobs: [order(seen, withRef)] });
  await mill.signal(id, "other");
  await mill.drain();
  await resumed(w.mill({ jobs: [order(seen, refusing)] }), id);
  expect(seen).toEqual([{ ref: expect.any(String) }, seen[0]]);
});

test.each([
  ["refuses", refusing, /^Invalid input/],
  ["throws", throwing, /^Broken/],
  ["hangs", schemaOf(never), /timed out/],
])("a run with no pin is undone if its schema %s", async (_what, schema, message) => {
  const [w, seen] = [world(), []];
  const id = await unpinned(w, order([]));
  const mill = w.mill({ jobs: [order(seen, schema, { timeout: "1s", retry: { attempts: 1 } })] });
  await mill.signal(id, "packed");
  await Promise.all([mill.drain(), w.clock.advance("5s")]);
  const { state, error } = await mill.get(id);
  expect([state, seen]).toEqual(["dead", [{}, "refund"]]);
  expect(error.message).toMatch(message);
});

test("a run whose instances its schema no longer makes is undone, with what was kept", async () => {
  const [w, seen] = [world(), []];
  const before = giving(() => ({ ref: "kept", price: new (class {})() }));
  const id = await waiting(w.mill({ jobs: [order([], before)] }), { price: 5 });
  expect((await resumed(w.mill({ jobs: [order(seen, refusing)] }), id)).state).toBe("dead");
  expect(seen).toEqual([{ ref: "kept", price: 5 }, "refund"]);
});

test("a pin moves with its run", async () => {
  const seen = [];
  const dated = giving(() => ({ at: new Date(5), ref: Math.random() }));
  const [from, to] = range(2).map(() => world().mill({ jobs: [order(seen, dated)] }));
  const id = await waiting(from);
  await importAll(to, await exportAll(from));
  await resumed(to, id);
  expect(seen).toEqual([seen[0], seen[0]]);
});

test("a pin costs no store call, and no entry unless the schema changed the input", async () => {
  const saved = counter();
  const jobs = [workflow((ctx) => ctx.step("only", () => {}), { input: withRef })];
  const count = (operation, request, go) => {
    if (operation === "save") saved(`${request.saves[0].entries.length} entries`)();
    return go();
  };
  const mill = world().intercepted(count, { jobs });
  await waiting(mill, { ref: "given" });
  await waiting(mill, {});
  expect(saved.counts).toEqual({ "1 entries": 1, "2 entries": 1 });
});
