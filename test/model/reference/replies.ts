import { expect } from "vitest";
import { nextDueAt, take } from "./claims.ts";
import { claimedOf } from "./jobs.ts";
import { ack, commit, continueAs, extend, retry, save } from "./leases.ts";

function expectRefusals(actual, expected) {
  const sorted = (all) =>
    all.map(({ id, lease, reason, isUndoing }) => `${id} ${lease} ${reason} ${isUndoing}`).sort();
  expect(sorted(actual), "the refusals").toEqual(sorted(expected));
}

export function expectNoOversleep(queue, told) {
  const due = Math.max(nextDueAt(queue), queue.now);
  expect(told ?? Infinity, "nextDueAt misses no work").toBeLessThanOrEqual(due);
}

function expectOutlook(queue, { now, hasOutbox, nextDueAt }) {
  expect({ now, hasOutbox }).toEqual({ now: queue.now, hasOutbox: queue.messages.size > 0 });
  expectNoOversleep(queue, nextDueAt);
}

function settle(queue, { acks = [], retries = [], extensions = [], saves = [], leaseFor }) {
  return [
    ...acks.flatMap((write) => ack(queue, write)),
    ...retries.flatMap((write) => retry(queue, write)),
    ...extensions.flatMap((write) => extend(queue, write, leaseFor)),
    ...saves.flatMap((write) => save(queue, write)),
  ];
}

const leased = (queue, request, reply) => expectRefusals(reply, settle(queue, request));
const exact = (operation) => (queue, request, reply) =>
  expect(reply, "the reply").toEqual(queue[operation](request));

// The dialects space a cancel's notice differently.
const plain = ({ id, body }) => ({ id, body: body.replaceAll(" ", "") });

/** For each write: applies it to the model, and checks the store's reply. */
export const WRITES = {
  ack: leased,
  retry: leased,
  extend: leased,
  save: leased,
  enqueue: exact("enqueue"),
  cancel: exact("cancel"),
  revive: exact("revive"),
  reopen: exact("reopen"),
  continueAs,
  amend: exact("amend"),
  purge: exact("purge"),
  forgive: (queue, request, reply) =>
    expect(reply.toSorted(), "the dead").toEqual(queue.forgive(request)),
  configure: (queue, request) => queue.configure(request),
  commit: (queue, request, reply) => expect(reply, "the fence").toBe(commit(queue, request)),
  outbox: (queue, request, reply) =>
    expect(reply.map(plain), "the outbox").toEqual(queue.outbox(request).map(plain)),

  claim(queue, request, reply) {
    queue.declare({ limits: {}, ...request });
    expectRefusals(reply.refused, settle(queue, request));
    const ids = reply.jobs.map(({ id }) => id);
    const jobs = reply.jobs.map(({ readyAt: _, ...job }) => job);
    expect(jobs, "the jobs claimed").toEqual(take(queue, request, ids).map(claimedOf));
    expect(reply.isPaused).toBe(queue.isPaused);
    expectOutlook(queue, reply);
    if (ids.length === 0 && request.limit > 0 && !request.after)
      expect(reply.nextDueAt ?? Infinity, "an idle consumer may sleep").toBeGreaterThan(queue.now);
  },

  sweep(queue, request, { recovered, deleted, ...outlook }) {
    expect({ recovered, deleted }, "the sweep's counts").toEqual(queue.sweep(request));
    expectOutlook(queue, outlook);
  },

  deliver(queue, request, { missed, hasReady }) {
    const waiting = queue.all(({ state }) => state === "waiting");
    expect(missed.toSorted(), "the letters missed").toEqual(queue.deliver(request).sort());
    if (waiting.some(({ state }) => state === "ready")) expect(hasReady, "hasReady").toBe(true);
  },
};
