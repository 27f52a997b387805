import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, KEEP } from "./subject.ts";

export const outbox: Cases = {
  async "keeps an ack's messages until they are delivered, and a repeat adds none"(s) {
    for (const keepFor of [KEEP, 0]) {
      const sends = ["a", "b"].map((id) => ({ id, body: JSON.stringify(`${id}\u0000"\\é`) }));
      const acks = [ackOf(await s.running(), { state: "dead", keepFor, sends })];
      expectFields(await s.claim({ acks }), { hasOutbox: true, nextDueAt: null }, "the reply");
      expectFields(await s.sweep(), { hasOutbox: true }, "a sweep");
      expectEqual(await s.dueIn(), 0, "the wait");
      expectEqual(await s.outbox([], 1), sends.slice(0, 1), "the first page");
      expectEqual(await s.anotherQueue().outbox(["b"]), [], "another queue's");
      expectEqual(await s.outbox(["a"]), sends.slice(1), "what is left");
      await s.outbox(["b"]);
      expectFields(await s.claim({ acks }), { hasOutbox: false }, "a repeat");
    }
  },

  async "a page is capped by bytes, but has its first message whatever the size"(s) {
    const sends = ["a", "b", "c"].map((id) => ({
      id,
      body: id === "a" ? '"'.repeat(1_100_000) : id,
    }));
    await s.ack(await s.running(), { sends });
    expectEqual(await s.outbox([], 10, 5), sends.slice(0, 1), "the first page");
    expectEqual((await s.outbox([], 10, 1_100_001)).length, 2, "a larger page");
  },

  async "a cancel leaves a notice for each job that has a parent or a journal"(s) {
    const saving = await s.running();
    await s.save(saving, ["1"]);
    const [child, plain] = [await s.add({ parent: "p q" }), await s.add()];
    expectEqual(await s.cancelAll([plain]), { ids: [plain], hasOutbox: false }, "a plain job");
    const ids = [saving.id, child];
    expectEqual(await s.cancelAll([...ids, plain], "t"), { ids, hasOutbox: true }, "the reply");
    const notices = await s.outbox();
    expectEqual(
      notices.map(({ id, body }) => [id, JSON.parse(body)]),
      [
        [`t${saving.id}`, { cancelled: saving.id, parent: null, hasJournal: true }],
        [`t${child}`, { cancelled: child, parent: "p q", hasJournal: false }],
      ],
      "the notices",
    );
    await s.outbox(idsOf(notices));
    expectEqual(await s.cancelAll(ids, "t"), { ids, hasOutbox: false }, "a repeat");
  },

  async "a refused ack sends nothing"(s) {
    const held = await s.running();
    const sends = [{ id: "a", body: "{}" }];
    await s.ack({ ...held, lease: "stale" }, { sends });
    await s.cancel(held.id);
    await s.ack(held, { sends });
    expectEqual(await s.outbox(), [], "the outbox");
  },

  async "a run of like acks sends all their messages"(s) {
    await s.addMany(60);
    const { held } = await s.claim();
    await s.claim({
      acks: held.map((each) => ackOf(each, { sends: [{ id: each.id, body: "1" }] })),
    });
    expectEqual((await s.outbox([], 100)).length, 60, "the messages");
  },
};
