import { defineJob } from "millrace";
import { work } from "millrace/node";
import { expect, test } from "vitest";
import { failure, range } from "./world.ts";

const job = defineJob({ name: "job", keepFor: "1h", run() {} });

/** `setUp` gives a world whose store takes only deletes from `fill()` until `lift()`. */
export function testFullStore(setUp) {
  async function filled(options) {
    const { w, fill, lift } = await setUp();
    const mill = w.mill({ jobs: [job], ...options });
    await mill.enqueueMany(job, range(30));
    await mill.drain();
    await mill.enqueueMany(job, range(20), (n) => ({ delay: n % 2 ? "1h" : 0 }));
    await fill();
    await w.clock.advance("2h");
    return { w, mill, lift };
  }
  const stored = async (mill) => (await mill.list({ limit: 100 })).jobs.length;

  test("a store that takes only deletes is swept and purged, and its counts catch up", async () => {
    const { w, mill, lift } = await filled();
    expect(await failure(mill.enqueue(job))).toMatchObject({
      code: "store_failed",
      message: expect.stringMatching(/The store is full.*mill\.purge/),
    });
    expect(await mill.sweep({ sliceSize: 7 })).toEqual({ recovered: 0, deleted: 30, more: true });
    expect(JSON.stringify(w.logs)).toMatch(/The store is full/);
    await expect(mill.sweep()).rejects.toThrow(/The store is full/);
    expect((await mill.purge("default", { limit: 15 })).count).toBe(15);
    await lift();
    await mill.sweep();
    expect(await mill.stats("default")).toMatchObject({ succeeded: 0, scheduled: 0, ready: 5 });
  });

  test("it archives each job once before deleting it", async () => {
    const archived = [];
    const onArchive = ({ jobs }) => void archived.push(...jobs.map(({ id }) => id));
    const { mill } = await filled({ hooks: { onArchive } });
    expect((await mill.sweep({ sliceSize: 7 })).deleted).toBe(30);
    expect([archived.length, new Set(archived).size]).toEqual([30, 30]);
  });

  test("work() goes on deleting while its drains and sweeps are refused", async () => {
    const { w, fill } = await setUp();
    const mill = w.mill({ jobs: [job] });
    await mill.enqueueMany(job, range(30), { keepFor: "3s" });
    await mill.drain();
    await mill.enqueue(job, 0);
    await fill();
    const stop = new AbortController();
    const working = work(mill, { signal: stop.signal, sweepEvery: "2s" });
    await w.clock.advance("8s");
    stop.abort();
    await working;
    expect(await stored(mill)).toBe(1);
  });
}
