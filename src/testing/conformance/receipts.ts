import type { NewJob } from "../../store/queue.ts";
import { newCallKey, newCallToken, RECEIPT_LIFE } from "../../store/receipts.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, KEEP, onlyFor, type Subject } from "./subject.ts";

async function finishAll(s: Subject, keepFor: number): Promise<void> {
  const { held } = await s.claim({ limit: 1000 });
  await s.store.ack({ queue: s.queue, acks: held.map((each) => ackOf(each, { keepFor })) });
}

function cancel(s: Subject, ids: string[], fields: object): Promise<{ ids: string[] }> {
  const token = newCallToken();
  return s.store.cancel({
    queue: s.queue,
    ids,
    token,
    keepFor: KEEP,
    noticePrefix: token,
    ...fields,
  });
}

const WAYS_TO_GO: Record<string, (s: Subject, ids: string[]) => Promise<unknown>> = {
  "its ack": (s) => finishAll(s, 0),
  async "a sweep soon after its ack"(s) {
    await finishAll(s, 1000);
    await s.clock.advance(1000);
    await s.sweep(1000);
  },
  async "a sweep after its cancel"(s, ids) {
    await cancel(s, ids, { keepFor: 0 });
    await s.sweep(1000);
  },
  async "a purge"(s, ids) {
    const { held } = await s.claim({ limit: 1000 });
    await s.store.ack({ queue: s.queue, acks: held.map((each) => ackOf(each, { state: "dead" })) });
    await s.store.purge({ queue: s.queue, ids });
  },
};

const deletions: Cases = {};
for (const [way, remove] of Object.entries(WAYS_TO_GO)) {
  deletions[`a job deleted by ${way} is not stored again`] = async (s) => {
    const keyed = [s.job({ idempotencyKey: "k" }), s.job({ unique: { key: "k", replaces: true } })];
    for (const jobs of [keyed, Array.from({ length: 120 }, () => s.job())]) {
      const ids = await s.enqueue(jobs);
      await remove(s, ids);
      expectEqual(await s.enqueue(jobs), ids, "the repeat's reply");
      expectEqual(await s.listAll(), [], "the jobs");
    }
  };
}

export const receipts: Cases = onlyFor((store) => store.keepsReceipts, {
  ...deletions,

  async "a repeat stores those of its jobs that are new, and leaves a key to its next holder"(s) {
    const [gone, added] = [s.job({ idempotencyKey: "k" }), s.job()];
    await s.enqueue([gone]);
    await finishAll(s, 0);
    const next = await s.add({ idempotencyKey: "k" });
    expectEqual(await s.enqueue([gone, added]), [gone.id, added.id], "the reply");
    expectEqual((await s.claimIds()).sort(), [added.id, next], "the jobs");
  },

  async "a replacement is not made again, over a later one or once its job has finished"(s) {
    const replacement = (input: string): NewJob =>
      s.job({ input, unique: { key: "k", replaces: true } });
    const [first, second, third] = ["1", "2", "3"].map(replacement) as [NewJob, NewJob, NewJob];
    for (const job of [first, second, third, second])
      expectEqual(await s.enqueue([job]), [first.id], "the reply");
    expectFields(await s.get(first.id), { input: "3" }, "the job");
    await finishAll(s, KEEP);
    expectEqual(await s.enqueue([second]), [first.id], "the reply once it has finished");
    expectEqual(await s.claimIds(), [], "the jobs");
  },

  async "a call's own key outlasts its job, until the receipt expires"(s) {
    const fields = { idempotencyKey: `topic ${newCallKey()}#0` };
    const id = await s.add(fields);
    await finishAll(s, 0);
    await s.clock.advance(RECEIPT_LIFE - 1);
    await s.sweep();
    expectEqual(await s.add(fields), id, "the reply");
    const other = await s.add({ ...fields, name: "other" });
    await s.clock.advance(1);
    const late = await s.add(fields);
    expectEqual(await s.claimIds(), [other, late], "the jobs");
  },

  async "a child that has been deleted can be stored again"(s) {
    const child = s.job({ parent: "p" });
    await s.enqueue([child]);
    await finishAll(s, 0);
    await s.enqueue([child]);
    expectEqual(await s.claimIds(), [child.id], "the jobs");
  },

  async "a repeated cancel, revival or amendment answers as before, and undoes no later one"(s) {
    const id = await s.add();
    const steps = [
      (token: string) => s.amend(id, { token, priority: 1 }),
      (token: string) => s.amend(id, { token, priority: 2 }),
      (token: string) => s.revive(id, token),
      (token: string) => s.cancel(id, token),
      (token: string) => s.cancel(id, token),
      (token: string) => s.revive(id, token),
      (token: string) => s.cancel(id, token),
    ];
    const done: { send(): Promise<boolean>; answer: boolean }[] = [];
    for (const step of steps) {
      const send = step.bind(undefined, newCallToken());
      done.push({ send, answer: await send() });
      const job = await s.get(id);
      for (const earlier of done) {
        expectEqual(await earlier.send(), earlier.answer, "a repeat's reply");
        expectEqual(await s.get(id), job, "the job after a repeat");
      }
    }
    const answers = done.map(({ answer }) => answer);
    expectEqual(answers, [true, true, false, true, false, true, true], "the replies");
  },

  async "a job is cancelled once for each cause"(s) {
    const [a, b] = (await s.addMany(2)) as [string, string];
    const [one, other] = [newCallToken(), newCallToken()];
    await cancel(s, [a], { causes: { [a]: one } });
    await s.revive(a);
    expectEqual(
      (await cancel(s, [a, b], { causes: { [a]: one, [b]: one } })).ids,
      [b],
      "the same cause",
    );
    expectEqual((await cancel(s, [a], { causes: { [a]: other } })).ids, [a], "another cause");
  },

  async "a repeated pause or override undoes no later one"(s) {
    const first = { token: newCallToken(), isPaused: true, overrides: { limit: 1 } };
    await s.configure(first);
    await s.configure({ token: newCallToken(), isPaused: false, overrides: null });
    await s.configure(first);
    const [stats] = await s.store.stats({ queue: s.queue });
    expectFields(stats, { isPaused: false, overrides: {} }, "the queue");
  },
});
