import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { range, world } from "../support/world.ts";

const AT_NINE = { name: "daily", job: "report", cron: "0 9 * * *" };

/** A world at 08:59 UTC, in which `version(...schedules)` is a mill that has swept. */
async function setUp() {
  const w = world();
  await w.clock.advance(Date.UTC(2040, 0, 1, 8, 59) - w.clock.now());
  const slots = [];
  const run = (_, ctx) => void slots.push(ctx.slot.toISOString().slice(8, 16));
  const jobs = [defineJob({ name: "report", run })];
  const version = async (...schedules) => {
    const mill = w.mill({ jobs, schedules });
    await mill.sweep();
    return mill;
  };
  const rows = async (mill) => {
    const { store } = mill[Symbol.for("millrace.runtime")].client;
    return (await store.schedules({ queue: "default", limit: 10 })).schedules;
  };
  return { ...w, slots, version, rows };
}

const OLD_CODE = {
  "lacks it": [],
  "has another timing": [{ ...AT_NINE, cron: "0 18 * * *" }],
  "has another queue": [{ ...AT_NINE, queue: "before" }],
};

test.each(Object.keys(OLD_CODE))(
  "old code that %s costs no slot and doubles none, whatever it does around the slot",
  async (kind) => {
    const w = await setUp();
    const old = await w.version(...OLD_CODE[kind]);
    const fresh = await w.version({ ...AT_NINE, missed: "skip" });
    const oldMoves = [() => {}, () => old.sweep(), () => old.drain()];
    const freshMoves = [() => fresh.sweep(), () => fresh.drain()];
    const days = oldMoves.flatMap((before) =>
      oldMoves.flatMap((after) => freshMoves.map((last) => [before, after, last])),
    );
    for (const [before, after, last] of days) {
      await fresh.sweep();
      await before();
      await w.clock.advance("70s");
      await after();
      await w.clock.advance("50s");
      await last();
      await fresh.runUntilIdle();
      await fresh.sweep();
      await w.clock.advance("23h58m");
    }
    expect(w.slots).toEqual(days.map((_, n) => `${`${n + 1}`.padStart(2, "0")}T09:00`));
  },
);

test.each(["latest", "skip", "all"])(
  "with missed: %s, the slots that an old consumer held up all get their jobs",
  async (missed) => {
    const w = await setUp();
    const old = await w.version();
    const fresh = await w.version({ name: "often", job: "report", every: "5m", missed });
    await w.clock.advance("1m");
    await old.drain();
    await w.clock.advance("14m");
    await fresh.sweep();
    await fresh.runUntilIdle();
    expect(w.slots.sort()).toEqual(["01T09:00", "01T09:05", "01T09:10"]);
  },
);

test("a slot that old code's timing displaced is made up, though too late for missed: skip", async () => {
  const w = await setUp();
  const fresh = await w.version({ ...AT_NINE, missed: "skip" });
  await w.version({ ...AT_NINE, cron: "0 18 * * *" });
  await w.clock.advance("20m");
  await fresh.sweep();
  await fresh.runUntilIdle();
  expect(w.slots).toEqual(["01T09:00"]);
});

test("a schedule that is taken out stops, leaves the list at once, and the store after a day", async () => {
  const w = await setUp();
  const kept = ["b", "d"].map((name) => ({ ...AT_NINE, name, cron: "0 0 1 6 *" }));
  await w.version(...kept, ...["a", "c"].map((name) => ({ ...AT_NINE, name })));
  const { schedules, sweep, runUntilIdle, ...mill } = await w.version(...kept);
  const first = await schedules.list({ limit: 1 });
  const second = await schedules.list({ limit: 1, cursor: first.cursor });
  expect([first, second]).toMatchObject([
    { schedules: [{ name: "b" }] },
    { schedules: [{ name: "d" }], cursor: null },
  ]);
  expect(await schedules.get("a")).toBeNull();
  for (const call of ["pause", "runNow"])
    await expect(schedules[call]("a")).rejects.toThrow("no schedule");
  for (const _ of range(2)) {
    expect(await w.rows(mill)).toHaveLength(4);
    await w.clock.advance("13h");
    await sweep();
    await runUntilIdle();
  }
  expect([w.slots, (await w.rows(mill)).length]).toEqual([[], 2]);
});

test.each(["sweep", "drain"])(
  "put back long after a %s by code without it, a schedule fires no stale slot",
  async (call) => {
    const w = await setUp();
    await w.version({ ...AT_NINE, missed: "all" });
    await w.clock.advance("2m");
    if (call === "sweep") await w.version();
    else await w.mill().drain();
    await w.clock.advance("30d");
    const back = await w.version({ ...AT_NINE, missed: "all" });
    await back.runUntilIdle();
    expect(w.slots).toEqual([]);
    expect((await back.schedules.get("daily")).nextRunAt).toEqual(new Date("2040-02-01T09:00Z"));
  },
);

test("a schedule whose queue leaves the code with it goes idle, and in the end off the list", async () => {
  const w = await setUp();
  await w.version({ ...AT_NINE, queue: "gone" });
  const mill = await w.version();
  const after = async (time) => {
    await w.clock.advance(time);
    await mill.sweep();
    return mill.schedules.get("daily");
  };
  expect(await after("2h")).toMatchObject({ nextRunAt: null });
  expect(await after("14d")).toBeNull();
});

test("a schedule made at run time takes over no slot from a withdrawn one of its name", async () => {
  const w = await setUp();
  await w.version(AT_NINE);
  const mill = await w.version();
  await w.clock.advance("1h");
  await mill.schedules.upsert(AT_NINE);
  await mill.runUntilIdle();
  expect([w.slots, (await mill.schedules.get("daily")).declared]).toEqual([[], false]);
});
