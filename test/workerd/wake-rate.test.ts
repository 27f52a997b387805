import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { expect, test, vi } from "vitest";
import { WAKE_PAUSE, WakeRate, wakeUnlessPaused } from "../../workers/wake-rate.ts";
import { alarmOf, consumer, eventually, mill } from "../support/consumers.ts";
import { range } from "../support/world.ts";

const HOUR = 3_600_000;

/** `Date.now()` moves only by `clock.now` until `use` ends. */
async function withStillClock(use) {
  const clock = { now: Date.now() };
  const spy = vi.spyOn(Date, "now").mockImplementation(() => clock.now);
  try {
    return await use(clock);
  } finally {
    spy.mockRestore();
  }
}

test("wake-ups 5 ms apart never pour, and 1 ms apart soon do", () => {
  const pours = (gap) => {
    const rate = new WakeRate();
    return range(100).map((n) => rate.note(1, 1000 + n * gap));
  };
  expect(pours(5)).not.toContain(true);
  expect(pours(1).indexOf(true)).toBe(24);
});

test("a caller leaves out wake-ups for as long as it was told, counted from when it asked", () =>
  withStillClock(async (clock) => {
    const [binding, sent] = [{}, []];
    const wake = (name, answer) =>
      wakeUnlessPaused(binding, name, async (skipped) => {
        sent.push([name, skipped]);
        clock.now += 10;
        return answer;
      });
    await wake("paused", 30);
    await wake("paused");
    // An older consumer gives no answer.
    await wake("older");
    await wake("paused");
    await wake("older");
    await wake("paused");
    expect(sent).toEqual([
      ["paused", 0],
      ["older", 0],
      ["older", 0],
      ["paused", 2],
    ]);
  }));

test("a pause ends in an alarm, even if the consumer is reset during it", async () => {
  const queue = "offering";
  const until = await runInDurableObject(consumer(queue), (object) =>
    // An hour ahead, so that the pause outlasts any slowness of this test.
    withStillClock(async (clock) => {
      clock.now += HOUR;
      const wake = (skipped) => object.wake(queue, 0, undefined, undefined, skipped);
      expect([await wake(0), await wake(undefined), await wake(100)]).toEqual([
        0,
        undefined,
        WAKE_PAUSE,
      ]);
      return clock.now + WAKE_PAUSE;
    }),
  );
  await evictDurableObject(consumer(queue));
  expect(await runDurableObjectAlarm(consumer(queue))).toBe(true);
  expect(await alarmOf(queue)).toBe(until);
});

test.each([1, 20])(
  "every job of %i busy callers runs, and then the consumer sleeps",
  async (callers) => {
    const queue = `poured-${callers}`;
    const caller = async () => {
      for (const n of range(200 / callers)) await mill().enqueue("echo", n, { queue });
    };
    await Promise.all(range(callers).map(caller));
    await eventually(async () => expect((await mill().stats(queue)).succeeded).toBe(200));
    await eventually(async () => expect(await alarmOf(queue)).toBeNull());
  },
);
