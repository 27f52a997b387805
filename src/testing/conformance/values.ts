// Cases for storing awkward and large values unchanged.

import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases } from "./subject.ts";

const MEBIBYTE = 1_048_576;

const AWKWARD = [
  JSON.stringify({
    "a\u0000b": "a\u0000b",
    lone: "\ud800",
    pair: "😀",
    sql: "'); DROP TABLE jobs; --",
  }),
  '{"z":1,"a":[1.0,1e400,9007199254740993]}',
  '{ "braces": "{a,b}",\n\t"slashes": "\\\\ \\" NULL" }',
  "null",
  '""',
  "0",
];

export const values: Cases = {
  async "come back exactly as they were stored"(s) {
    for (const text of AWKWARD) {
      const id = await s.add({ input: text, meta: text });
      const { jobs, held } = await s.claim();
      expectFields(jobs[0], { input: text, meta: text }, "the claimed job");
      for (const each of held) await s.ack({ ...each, progress: text }, { result: text });
      expectFields(
        await s.get(id),
        { input: text, result: text, progress: text },
        "the stored job",
      );
    }
  },

  async "an error may hold NUL and lone surrogates"(s) {
    const error = { message: "a\u0000b \udc00 '\"\\" };
    const id = await s.finished({ state: "dead", error: JSON.stringify(error) });
    expectEqual(JSON.parse((await s.get(id))?.errors ?? "[]"), [error], "the errors");
  },

  async "names and keys are text, even when they look like SQL or numbers"(s) {
    for (const text of ["'; DELETE FROM jobs; -- ? $1 é😀", "007", "1e3", "NULL", " {a,b} "]) {
      const id = await s.add({ name: text, idempotencyKey: text });
      expectEqual(await s.add({ name: text, idempotencyKey: text }), id, "the holder of the key");
      expectFields(await s.get(id), { name: text, idempotencyKey: text }, "the job");
    }
  },

  async "the longest name and key fit, in letters that take three bytes and do not compress"(s) {
    const letters = (length: number): string =>
      String.fromCharCode(...Array.from({ length }, (_, n) => 0x4e00 + ((n * 7919) % 20_000)));
    const given = { name: letters(200), idempotencyKey: letters(550) };
    const id = await s.add(given);
    expectEqual(await s.add(given), id, "the holder of the key");
    expectFields(await s.get(id), given, "the job");
  },

  async "one job holds a mebibyte of input and another of result"(s) {
    const input = JSON.stringify('"'.repeat(MEBIBYTE / 2 - 1));
    const result = JSON.stringify("é".repeat(MEBIBYTE / 2 - 1));
    const id = await s.add({ input });
    const { jobs, held } = await s.claim();
    expectFields(jobs[0], { input }, "the claimed job");
    for (const each of held) await s.ack(each, { result });
    expectFields(await s.get(id), { input, result }, "the stored job");
    expectFields(
      (await s.list({ state: "succeeded" })).jobs[0],
      { input, result },
      "the listed job",
    );
  },

  async "a batch of middling values may be larger than any one value"(s) {
    const text = JSON.stringify('"'.repeat(7000));
    await s.addMany(200, { input: text });
    let reply = await s.claim({ limit: 200 });
    const held = [];
    for (; reply.jobs.length > 0; reply = await s.claim({ limit: 200 })) {
      for (const job of reply.jobs) expectFields(job, { input: text }, "a claimed job");
      held.push(...reply.held);
    }
    await s.store.ack({ queue: s.queue, acks: held.map((each) => ackOf(each, { result: text })) });
    const whole = (await s.listAll()).filter((job) => job.result === text);
    expectEqual(whole.length, 200, "the results stored whole");
  },
};
