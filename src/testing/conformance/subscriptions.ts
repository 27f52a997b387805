import type {
  ChangeSubscriptionsRequest,
  SubscriptionRecord,
  SubscriptionsReply,
} from "../../store/subscriptions.ts";
import { expectEqual } from "./expect.ts";
import type { Cases, Subject } from "./subject.ts";

function record(fields: Partial<SubscriptionRecord> = {}): SubscriptionRecord {
  const usual = { topic: "t", jobQueue: "q", jobName: "j", status: "active" } as const;
  return { ...usual, createdAt: 1_900_000_000_000, changedAt: 1_900_000_000_010, ...fields };
}

async function change(s: Subject, given: Partial<ChangeSubscriptionsRequest>): Promise<void> {
  await s.store.changeSubscriptions?.({ queue: s.queue, put: [], remove: [], ...given });
}

async function read(s: Subject, topic?: string): Promise<Partial<SubscriptionsReply>> {
  return (await s.store.subscriptions?.({ queue: s.queue, topic })) ?? {};
}

/** The calls are optional, so a store with neither passes. */
function ifStored(check: Cases[string]): Cases[string] {
  return async (s) => (s.store.subscriptions || s.store.changeSubscriptions) && check(s);
}

export const subscriptions: Cases = {
  "keeps each whole, by topic, queue and name": ifStored(async (s) => {
    const all = [
      record({ topic: "T", status: "disputed" }),
      record({ jobName: 'it\'s "é" \\', status: "resumed" }),
      record(),
      record({ jobQueue: "r" }),
    ];
    expectEqual(await read(s), { subscriptions: [], now: s.clock.now() }, "an empty reply");
    await change(s, { put: [...all].reverse() });
    expectEqual(await read(s), { subscriptions: all, now: s.clock.now() }, "the reply");
    expectEqual((await read(s, "t")).subscriptions, all.slice(1), "one topic's");
    expectEqual((await read(s.anotherQueue())).subscriptions, [], "another queue's");
  }),

  "replaces one unless the stored one changed later": ifStored(async (s) => {
    const [first, disputed] = [record(), record({ status: "disputed" })];
    const later = record({ status: "resumed", changedAt: first.changedAt + 1 });
    for (const [put, expected] of [
      [first, first],
      [disputed, disputed],
      [later, later],
      [disputed, later],
    ] as const) {
      await change(s, { put: [put] });
      expectEqual((await read(s)).subscriptions, [expected], `what ${put.status} leaves`);
    }
  }),

  "removes only one that has not changed since it was read": ifStored(async (s) => {
    const [a, b, c] = [
      record({ jobName: "a" }),
      record({ jobName: "b" }),
      record({ jobName: "c" }),
    ];
    await change(s, { put: [a, b] });
    await change(s.anotherQueue(), { remove: [b] });
    const request = { put: [c], remove: [a, { ...b, changedAt: b.changedAt - 1 }] };
    for (const what of ["a removal", "its repeat"]) {
      await change(s, request);
      expectEqual((await read(s)).subscriptions, [b, c], `what ${what} leaves`);
    }
  }),

  "takes many at once, from clients that race": ifStored(async (s) => {
    const all = Array.from({ length: 300 }, (_, n) => record({ jobName: `job ${100 + n}` }));
    const orders = [all, [...all].reverse()];
    await Promise.all([...orders, ...orders].map((put) => change(s, { put })));
    expectEqual((await read(s)).subscriptions, all, "those stored");
    await Promise.all(orders.map((remove) => change(s, { remove })));
    expectEqual((await read(s)).subscriptions, [], "those left");
  }),
};
