// Cases for `reopen` and `continueAs`. A store without one skips its cases.

import type { ContinueRequest } from "../../store/journal.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { type Cases, KEEP, onlyFor, retryOf, type Subject } from "./subject.ts";

const LARGE = JSON.stringify("x".repeat(20_000));

async function reopen(s: Subject, id: string, token: string): Promise<unknown> {
  return s.store.reopen?.({ queue: s.queue, id, token, letter: { name: "~retry ", body: "from" } });
}

async function continueAs(
  s: Subject,
  held: Leased,
  fields: Partial<ContinueRequest>,
): Promise<void> {
  const usual = { input: null, letters: [], weight: 0, entries: [] };
  await s.store.continueAs?.({ queue: s.queue, retry: retryOf(held), ...usual, ...fields });
}

export const reopening: Cases = onlyFor((store) => store.reopen, {
  async "a succeeded job loses its result, gets the letter, and outlives its first keep"(s) {
    const held = await s.running();
    await s.save(held, ["1"]);
    expectEqual(await reopen(s, held.id, "a"), false, "while it runs");
    await s.ack(held, { result: LARGE });
    for (const what of ["the reply", "a repeat"])
      expectEqual(await reopen(s, held.id, "b"), true, what);
    expectFields(await s.get(held.id), { state: "ready", result: null, attempts: 0 }, "the job");
    expectEqual(await s.entryNames(held.id), ["1", "~retry 1"], "the journal");
    await s.clock.advance(KEEP);
    const outlived = await s.store.outlived({ queue: s.queue, limit: 10, maxBytes: 1e6 });
    expectEqual([outlived.jobs, (await s.sweep()).deleted], [[], 0], "what a sweep deletes");
    const result = LARGE.replace("x", "y");
    await s.ack((await s.claim()).held[0] as Leased, { result });
    expectFields(await s.get(held.id), { state: "succeeded", result }, "the second success");
  },

  async "it passes over a job with no journal, or whose unique key is held"(s) {
    expectEqual(await reopen(s, await s.finished(), "a"), false, "with no journal");
    const unique = { key: "k", replaces: false };
    const held = await s.running({ unique });
    await s.save(held, ["1"]);
    await s.ack(held, { result: LARGE });
    await s.add({ unique });
    expectEqual(await reopen(s, held.id, "a"), false, "with its key held");
    expectFields(await s.get(held.id), { state: "succeeded", result: LARGE }, "the job");
    expectEqual(await s.entryNames(held.id), ["1"], "the journal");
  },
});

export const continuing: Cases = onlyFor((store) => store.continueAs, {
  async "it replaces the input and the job's own entries, and keeps other letters"(s) {
    const held = await s.running({ input: LARGE });
    await s.save(held, ["1", "2"]);
    for (const name of ["~a", "~b"]) await s.send(held.id, name, { weight: 5 });
    const input = LARGE.replace("x", "y");
    const request = { input, letters: ["~a"], weight: 5, entries: [{ name: "0", body: "new" }] };
    for (const what of ["the journal", "the journal after a repeat"]) {
      await continueAs(s, held, request);
      expectEqual(await s.entryNames(held.id), ["0", "~b"], what);
    }
    expectEqual(await s.retry(held), [], "refusals of the same retry");
    const claim = await s.claim();
    expectFields(claim.jobs[0], { id: held.id, input, revivals: 0 }, "the job claimed");
    await s.retry(claim.held[0] as Leased, { wait: { until: null, mail: 6 } });
    expectFields(await s.get(held.id), { state: "waiting" }, "with one letter's weight");
    expectFields(await s.send(held.id, "~c"), { hasReady: true }, "with one more");
  },

  async "it changes nothing under a lease that no longer holds, or of a replaced job"(s) {
    const unique = { key: "k", replaces: true };
    const held = await s.running({ input: "1", unique });
    await s.save(held, ["1"]);
    await continueAs(s, { ...held, lease: "stale" }, { input: "2" });
    expectEqual(await s.entryNames(held.id), ["1"], "the journal");
    expectFields(await s.get(held.id), { state: "running", input: "1" }, "the job");
    await s.add({ input: "3", unique });
    await continueAs(s, held, { input: "2", entries: [{ name: "0", body: "new" }] });
    expectEqual(await s.entryNames(held.id), [], "the journal once replaced");
    expectFields(await s.get(held.id), { input: "3" }, "the replaced job");
  },
});
