// Cases for the values kept with a queue. A store without `queueValues` skips them.

import { newToken } from "../../core/job/id.ts";
import type { QueueValueWrite } from "../../store/queue-values.ts";
import { expectEqual } from "./expect.ts";
import { type Cases, onlyFor, type Subject } from "./subject.ts";

/** Gives the value named "v", after any write to it. */
async function use(s: Subject, write?: Omit<QueueValueWrite, "name">): Promise<string | undefined> {
  const writes = write && [{ name: "v", ...write }];
  return (await s.store.queueValues?.({ queue: s.queue, names: ["v"], writes }))?.[0]?.value;
}

export const queueValues: Cases = onlyFor((store) => store.queueValues, {
  async "a write applies only to the value that it names"(s) {
    const text = '{"a":"\\"é"}';
    expectEqual(
      await use(s, { from: "absent", to: "a" }),
      undefined,
      "from a value that is absent",
    );
    expectEqual(await use(s, { from: null, to: text }), text, "the first write");
    expectEqual(await use(s, { from: null, to: "b" }), text, "another first write");
    expectEqual(await use(s, { from: "b", to: "c" }), text, "from another value");
    expectEqual(await use(s, { from: text, to: "12" }), "12", "from that value");
    expectEqual(await use(s.anotherQueue()), undefined, "in another queue");
    await s.clock.advance("100d");
    await s.sweep();
    expectEqual(await use(s), "12", "much later");
  },

  async "a value that has expired is absent"(s) {
    await use(s, { from: null, to: "a", keepFor: 1000 });
    await s.clock.advance(999);
    expectEqual(await use(s, { from: null, to: "b", keepFor: 1000 }), "a", "before its time");
    await s.clock.advance(1);
    expectEqual(await use(s), undefined, "at its time");
    expectEqual(await use(s, { from: null, to: "c" }), "c", "written again");
  },

  async "a store without shards reads every queue's at once"(s) {
    if (s.store.usesShards) return;
    const name = newToken();
    const queues = [s.queue, s.anotherQueue().queue].sort();
    for (const queue of queues)
      await s.store.queueValues?.({ queue, names: [], writes: [{ name, from: null, to: queue }] });
    const found = (await s.store.queueValues?.({ names: [name] })) ?? [];
    const expected = queues.map((queue) => `${queue} ${queue}`);
    expectEqual(
      found.map(({ queue, value }) => `${queue} ${value}`).sort(),
      expected,
      "the values",
    );
  },
});
