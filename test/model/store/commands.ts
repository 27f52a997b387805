import * as fc from "fast-check";
import { listOf, oneKindOf, recordOf } from "../explore.ts";

// Times lie on a grid, so that things often fall due at the very moment of a call.
const span = fc.constantFrom(100, 200, 300, 500);
const moment = fc.constantFrom(-200, 0, 100, 300);
const index = fc.nat(5);
const some = (item, maxLength) => fc.array(item, { minLength: 1, maxLength });
const rate = (most) => recordOf({ limit: fc.integer({ min: 1, max: most }), per: span });

export const limits = fc.oneof(
  fc.constantFrom({}, { perKey: 1 }, { perKey: 1 }, { perKey: 2 }),
  recordOf({
    "limit?": fc.integer({ min: 1, max: 4 }),
    "perKey?": fc.constantFrom(1, 2),
    "rate?": rate(4),
    "ratePerKey?": rate(2),
  }),
);

const job = recordOf({
  "key?": fc.constantFrom("b", "c", "none"),
  "priority?": fc.constantFrom(-1, 1),
  "due?": fc.oneof(recordOf({ delay: span }), recordOf({ at: moment })),
  "expiry?": fc.oneof(recordOf({ after: span }), recordOf({ at: moment })),
  "duplicate?": oneKindOf({
    idempotent: [1, {}],
    keep: [1, {}],
    replace: [4, { "slack?": fc.constantFrom(0, 100) }],
  }),
  "extra?": fc.constantFrom("large", "child", "renamed"),
});

const keepFor = fc.constantFrom(0, 300, 60_000);
const outcome = oneKindOf({
  succeeded: [3, { keepFor, "extra?": fc.constantFrom("large", "sends") }],
  dead: [2, { keepFor, "extra?": fc.constantFrom("sends") }],
  retry: [
    3,
    {
      delay: fc.constantFrom(null, 0, 200, 500),
      "fails?": fc.constant(true),
      "isUnstarted?": fc.constant(true),
    },
  ],
  wait: [3, { "until?": span, mail: fc.constantFrom(null, 1, 1, 2) }],
});
const write = recordOf({ holder: index, outcome });
const leaseFor = fc.constantFrom(100, 300, 1000, 1000);

/** How a call travels. With `lost`, the reply is dropped and the call is sent again, `after` a while. */
const call = {
  "client?": fc.constant(1),
  "lost?": recordOf({ after: fc.constantFrom(0, 0, 0, 100, 300) }),
};
const jobs = { ...call, jobs: some(index, 2) };

const command = oneKindOf({
  enqueue: [16, { ...call, jobs: some(job, 3) }],
  claim: [
    22,
    {
      ...call,
      limit: fc.constantFrom(0, 1, 1, 2, 3, 10),
      leaseFor,
      "writes?": some(write, 3),
      "extensions?": some(index, 2),
      "extra?": fc.constantFrom("one byte", "after", "abandoned", "no limits"),
    },
  ],
  settle: [14, { ...call, writes: some(write, 2) }],
  extend: [4, { ...call, holders: some(index, 2), leaseFor }],
  save: [10, { ...call, holder: index, name: fc.nat(2) }],
  signal: [6, { ...jobs, name: fc.nat(3), weight: fc.constantFrom(1, 2), onlyLive: fc.boolean() }],
  fill: [2, { ...jobs, name: fc.nat(3), maxMail: fc.constantFrom(1, 2) }],
  cancel: [6, jobs],
  undo: [5, { ...jobs, "by?": fc.constantFrom("name", "marker", "lease") }],
  reopen: [5, { ...call, job: index }],
  continueAs: [3, { ...call, holder: index, "extra?": fc.constant("large") }],
  revive: [4, jobs],
  purge: [1, jobs],
  forgive: [1, { ...jobs, neededLease: fc.constantFrom(0, 500) }],
  amend: [3, { ...call, job: index, "priority?": fc.constantFrom(-1, 1), "at?": moment }],
  sweep: [4, { ...call, limit: fc.constantFrom(1, 100), "extra?": fc.constant("no limits") }],
  outbox: [1, { ...call, count: fc.nat(2) }],
  pause: [3, { ...call, isPaused: fc.constantFrom(true, false, false) }],
  override: [
    2,
    {
      ...call,
      "limit?": fc.constantFrom(null, 1, 3),
      "perKey?": fc.constantFrom(null, 1, 2),
      "rates?": fc.constantFrom(1, 3),
    },
  ],
  jump: [10, { by: fc.constantFrom(1, 99, 100, 100, 200, 300, 1000, 86_400_000) }],
  repeat: [10, { sort: fc.nat(100), age: fc.nat(3), "client?": fc.constant(1) }],
  crowd: [2, { ...call, keepFor: fc.constantFrom(300, 300, 0) }],
});

// The dialects leave out the work for features that a queue has never used, so some runs go without.
const sometimes = (times) => fc.constantFrom(false, ...Array(times).fill(true));

export const scenario = fc.record({
  setup: fc.noShrink(
    fc.noBias(
      recordOf({
        limits,
        keys: sometimes(3),
        duplicates: sometimes(2),
        workflows: sometimes(2),
        "expiry?": fc.constant(true),
        "crowds?": fc.constant(true),
      }),
    ),
  ),
  commands: listOf(command, 120),
});
