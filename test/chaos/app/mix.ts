import { chord, type Enqueued, type Flow, type Millrace } from "../../../src/index.ts";
import { DELAY } from "./jobs.ts";

/** A job that an item must leave in the store. */
export interface Expected {
  name: string;
  /** For a flow, its idempotency key. */
  input: unknown;
  /** Without one, the result is the receipts of its writes. */
  result?: unknown;
  /** What must have begun, as "piece attempt". */
  pieces: string[];
  writes?: string[];
  dies?: boolean;
}

/** Enqueues a job for each of the items, and notes their ids in the ledger. */
export type Accept = (enqueueing: Promise<Enqueued[]>, items?: number[]) => Promise<Enqueued[]>;

interface Kind {
  /** Of every `MIX_SIZE` items. */
  share: number;
  /** With no idempotency key, each offer of an item may store it again. */
  jobsPerOffer?: number;
  /** The jobs that it expects must start in the order listed. */
  isOrdered?: boolean;
  offer(mill: Millrace, items: number[], accept: Accept): Promise<unknown>;
  expect(n: number): Expected[];
}

const ONCE = ["run 1"];
const TWICE = ["run 1", "run 2"];
const PLACES = [0, 1, 2];
// A prime, or the stride of `kindOf` would use few of them.
const KEYS = 101;

const keyOf = (input: unknown): { idempotencyKey: string } => ({ idempotencyKey: String(input) });
const doubled = (name: string, n: number, pieces = ONCE): Expected => ({
  name,
  input: n,
  result: 2 * n,
  pieces,
});

function offering(name: string, options = {}): Kind["offer"] {
  return (mill, items, accept) =>
    accept(mill.enqueueMany(name, items, (n) => ({ ...keyOf(n), ...options })));
}

function flowOf(n: number): Flow {
  const members = PLACES.map((place) => ({ job: "member", input: 3 * n + place, queue: "plain" }));
  return chord(members as never, { job: "sum", queue: "plain" } as never) as Flow;
}

const kinds = {
  plain: {
    share: 133,
    jobsPerOffer: 1,
    offer: (mill, items, accept) => accept(mill.enqueueMany("plain", items)),
    expect: (n) => [doubled("plain", n)],
  },
  slow: { share: 1, offer: offering("slow"), expect: (n) => [doubled("slow", n)] },
  retried: { share: 20, offer: offering("retried"), expect: (n) => [doubled("retried", n, TWICE)] },
  delayed: {
    share: 20,
    offer: offering("delayed", { delay: DELAY }),
    expect: (n) => [doubled("delayed", n)],
  },
  keyed: {
    share: 6,
    isOrdered: true,
    offer(mill, items, accept) {
      const inputs = items.flatMap((n) => PLACES.map((place) => [n, place] as const));
      const options = (input: unknown) => ({
        ...keyOf(input),
        key: `key ${(input as [number])[0] % KEYS}`,
      });
      return accept(
        mill.enqueueMany("keyed", inputs, options),
        inputs.map(([n]) => n),
      );
    },
    expect: (n) =>
      PLACES.map((place) => ({
        name: "keyed",
        input: [n, place],
        result: 2 * n + place,
        pieces: place === 0 ? TWICE : ONCE,
      })),
  },
  unique: {
    share: 8,
    jobsPerOffer: 2,
    async offer(mill, items, accept) {
      const options = (n: unknown) => ({ unique: { key: String(n) }, delay: DELAY });
      await accept(mill.enqueueMany("unique", items, options));
      await accept(mill.enqueueMany("unique", items, options));
    },
    expect: (n) => [doubled("unique", n)],
  },
  paid: {
    share: 2,
    offer: offering("paid"),
    expect: (n) => [{ name: "paid", input: n, pieces: ONCE, writes: [`paid ${n}`] }],
  },
  transfer: {
    share: 4,
    offer: offering("transfer"),
    expect: (n) => [
      {
        name: "transfer",
        input: n,
        writes: [`debit ${n}`, `credit ${n}`],
        pieces: ["debit 1", "before 1", "credit 1", "credit 2"],
      },
    ],
  },
  approval: {
    share: 2,
    async offer(mill, items, accept) {
      const jobs = await accept(mill.enqueueMany("approval", items, keyOf));
      await Promise.all(
        jobs.map(({ id }, index) => mill.signal(id, "answer", items[index], keyOf("answer"))),
      );
    },
    expect: (n) => [
      { name: "approval", input: n, result: [2 * n, n, "only once"], pieces: ["ask 1", "reply 1"] },
    ],
  },
  parent: {
    share: 2,
    offer: offering("parent"),
    expect: (n) => [
      { name: "parent", input: n, result: [4 * n, 4 * n + 2], pieces: ["join 1"] },
      doubled("spawned", n),
      doubled("child", 2 * n),
      doubled("child", 2 * n + 1),
    ],
  },
  flow: {
    share: 1,
    offer: (mill, items, accept) =>
      accept(Promise.all(items.map((n) => mill.start(flowOf(n), keyOf(n))))),
    expect: (n) => [
      { name: "millrace.flow", input: String(n), result: 18 * n + 6, pieces: [] },
      ...PLACES.map((place) => doubled("member", 3 * n + place)),
      { name: "sum", input: [6 * n, 6 * n + 2, 6 * n + 4], result: 18 * n + 6, pieces: ONCE },
    ],
  },
  doomed: {
    share: 1,
    offer: offering("doomed"),
    expect: (n) => [
      {
        name: "doomed",
        input: n,
        dies: true,
        writes: [`reserve ${n}`, `release ${n}`],
        pieces: ["reserve 1", "release 1"],
      },
    ],
  },
} satisfies Record<string, Kind>;

export type KindName = keyof typeof kinds;
export const MIX: Record<KindName, Kind> = kinds;

const DECK = Object.entries(MIX).flatMap(([name, { share }]) =>
  Array<KindName>(share).fill(name as KindName),
);

/** So many items in a row have every kind. */
export const MIX_SIZE = DECK.length;

/** An item is a number. The stride mixes the kinds. */
export function kindOf(item: number): KindName {
  return DECK[(item * 37) % MIX_SIZE] as KindName;
}
