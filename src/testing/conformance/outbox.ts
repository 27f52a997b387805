import type { Message } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, KEEP, type Subject } from "./subject.ts";

function read(s: Subject, delivered: string[] = [], limit = 10): Promise<Message[]> {
  return s.store.outbox({ queue: s.queue, delivered, limit });
}

export const outbox: Cases = {
  async "keeps an ack's messages until they are delivered, and a repeat adds none"(s) {
    for (const keepFor of [KEEP, 0]) {
      const sends = ["a", "b"].map((id) => ({ id, body: JSON.stringify(`${id}\u0000"\\é`) }));
      const acks = [ackOf(await s.running(), { state: "dead", keepFor, sends })];
      expectFields(await s.claim({ acks }), { hasOutbox: true, nextDueAt: null }, "the reply");
      expectFields(await s.sweep(), { hasOutbox: true }, "a sweep");
      expectEqual(await s.dueIn(), 0, "the wait");
      expectEqual(await read(s, [], 1), sends.slice(0, 1), "the first page");
      expectEqual(await read(s.anotherQueue(), ["b"]), [], "another queue's");
      expectEqual(await read(s, ["a"]), sends.slice(1), "what is left");
      await read(s, ["b"]);
      expectFields(await s.claim({ acks }), { hasOutbox: false }, "a repeat");
    }
  },

  async "a refused ack sends nothing"(s) {
    const held = await s.running();
    const sends = [{ id: "a", body: "{}" }];
    await s.ack({ ...held, lease: "stale" }, { sends });
    await s.cancel(held.id);
    await s.ack(held, { sends });
    expectEqual(await read(s), [], "the outbox");
  },

  async "a run of like acks sends all their messages"(s) {
    await s.addMany(60);
    const { held } = await s.claim();
    await s.claim({
      acks: held.map((each) => ackOf(each, { sends: [{ id: each.id, body: "1" }] })),
    });
    expectEqual((await read(s, [], 100)).length, 60, "the messages");
  },
};
