import * as fc from "fast-check";
import { listOf, oneKindOf, recordOf } from "../explore.ts";
import { limits } from "../store/commands.ts";
import { plan } from "./plans.ts";
import { QUEUES } from "./process.ts";

const LOSSES = ["lost reply", "lost reply", "lost request"];
const STOPS = ["crash before", "crash after", "freeze before", "freeze after"];
export const FAULTS = [...LOSSES, ...STOPS];
export const CALLS = ["claim", "save", "journal", "outbox", "enqueue", "deliver"];

/** It strikes a call of the kind `at`, or of any kind, once `skip` of them have gone by. */
const fault = fc.oneof(
  recordOf({ kind: fc.constantFrom(...FAULTS), skip: fc.nat(8) }),
  recordOf({
    kind: fc.constantFrom(...FAULTS),
    at: fc.constantFrom(...CALLS, "commit", "cancel", "continueAs"),
    skip: fc.nat(1),
  }),
);

/** Too few for the client to give up, so the model knows that each of its calls has been made. */
const losses = fc.array(recordOf({ kind: fc.constantFrom(...LOSSES), skip: fc.nat(1) }), {
  maxLength: 2,
});
const consumer = fc.nat(1);
const job = fc.nat(5);

const start = { plan, losses };
const command = oneKindOf({
  start: [3, start],
  drain: [
    14,
    {
      consumer,
      queues: fc.subarray(QUEUES, { minLength: 1 }),
      faults: fc.array(fault, { maxLength: 2 }),
    },
  ],
  jump: [6, { by: fc.constantFrom(50, 1000, 1000, 10_000, 31_000) }],
  thaw: [2, { consumer }],
  crash: [1, { consumer }],
  signal: [3, { job, losses, "isSentTwice?": fc.constant(true) }],
  cancel: [3, { job, losses, "undo?": fc.constant(true) }],
  retryFromStep: [2, { job, losses }],
  retry: [2, { job, losses }],
  sweep: [2, { losses }],
  repeat: [4, { sort: fc.nat(100), age: fc.nat(5) }],
});

export const scenario = fc.record({
  limits: fc.noShrink(fc.noBias(limits)),
  undoOnCancel: fc.noShrink(fc.noBias(fc.boolean())),
  first: fc.noShrink(fc.noBias(plan)),
  commands: listOf(command, 50),
});
