import { MillraceError, messageOf } from "../../src/errors.ts";
import { storeUnavailable } from "../../src/store/calls.ts";
import type { ClaimRequest, Leased, NextDue, Refusal } from "../../src/store/queue.ts";
import { queueOfShard } from "../../src/store/shards.ts";
import type { Store } from "../../src/store/store.ts";
import { checkOptions } from "../../src/support/check.ts";
import type { Clock } from "../../src/support/clock.ts";
import {
  explainSetupFault,
  isNamespace,
  missingBinding,
  type ObjectNamespace,
  stubOf,
} from "./binding.ts";
import { mergePages, mergeStats } from "./merge.ts";
import { DIRECTORY, type Operation, type StoreStub } from "./protocol.ts";
import { STORE_SETUP } from "./setup.ts";

export interface DurableStoreOptions {
  /** Default: each object's own. */
  clock?: Clock;
}

type Addressed = { queue: string };
type Request<Name extends Operation> = Parameters<Store[Name]>[0];
type Reply<Name extends Operation> = Awaited<ReturnType<Store[Name]>>;

/** A store with one SQLite-backed Durable Object, of the class `MillraceStore`, for each shard. */
export function durableStore(namespace: ObjectNamespace, options: DurableStoreOptions = {}): Store {
  if (!isNamespace(namespace)) {
    throw missingBinding("durableStore() was not given a Durable Object binding.", STORE_SETUP);
  }
  checkOptions(options, ["clock"], "durableStore()");
  const { clock } = options;

  const reach = async <T>(name: string, call: (stub: StoreStub) => Promise<T>): Promise<T> => {
    try {
      return await call(stubOf(namespace, name));
    } catch (error) {
      throw translate(error);
    }
  };

  /** `undefined` if the queue has never held a job. */
  const perform = async <Name extends Operation>(
    operation: Name,
    request: Addressed,
    isListed?: boolean,
  ): Promise<Reply<Name> | undefined> => {
    const call = { operation, now: clock?.now(), isListed };
    const answer = await reach(request.queue, (stub) =>
      stub.perform(call, JSON.stringify(request)),
    );
    if (typeof answer === "string") return JSON.parse(answer);
    if ("error" in answer) throw new MillraceError(answer.error.code, answer.error.message);
    return undefined;
  };

  const queues = (): Promise<string[]> => reach(DIRECTORY, (stub) => stub.listQueues());
  const chosen = async (queue?: string): Promise<string[]> =>
    (await queues()).filter((shard) => queue === undefined || queueOfShard(shard) === queue);
  const now = (): number => (clock ?? Date).now();
  const nothingDue = (): NextDue => ({
    nextDueAt: null,
    nextScheduleAt: null,
    hasOutbox: false,
    now: now(),
  });

  /** `otherwise` gives the reply for a queue that has never held anything. */
  const reading =
    <Name extends Operation>(name: Name, otherwise: (request: Request<Name>) => Reply<Name>) =>
    async (request: Request<Name>): Promise<Reply<Name>> =>
      (await perform(name, request as Addressed)) ?? otherwise(request);
  const creating =
    <Name extends Operation>(name: Name) =>
    async (request: Addressed): Promise<Reply<Name>> => {
      const reply = await perform(name, request);
      if (reply !== undefined) return reply;
      // Listed before anything is stored, so that no sweep can miss a queue that has work.
      await reach(DIRECTORY, (stub) => stub.addQueue(request.queue));
      return (await perform(name, request, true)) as Reply<Name>;
    };

  return {
    usesShards: true,
    enqueue: creating("enqueue"),
    configure: creating("configure"),
    changeSchedules: creating("changeSchedules"),
    claim: reading("claim", (request) => ({
      jobs: [],
      refused: refuseAll(request),
      isPaused: false,
      hasRate: false,
      ...nothingDue(),
    })),
    ack: reading("ack", refuseAll),
    retry: reading("retry", refuseAll),
    extend: reading("extend", refuseAll),
    sweep: reading("sweep", () => ({ recovered: 0, deleted: 0, more: false, ...nothingDue() })),
    outbox: reading("outbox", () => []),
    cancel: reading("cancel", () => false),
    amend: reading("amend", () => false),
    revive: reading("revive", () => []),
    purge: reading("purge", () => 0),
    get: reading("get", () => null),
    outlived: reading("outlived", () => ({ jobs: [], more: false })),
    schedules: reading("schedules", () => ({ schedules: [], now: now() })),
    queues,
    async list(request) {
      const names = await chosen(request.queue);
      const share = { ...request, maxBytes: request.maxBytes / names.length };
      const pages = await Promise.all(names.map((queue) => perform("list", { ...share, queue })));
      return mergePages(
        pages.filter((page) => page !== undefined),
        request,
      );
    },
    async stats(request) {
      const names = await chosen(request.queue);
      const each = await Promise.all(names.map((queue) => perform("stats", { queue })));
      return mergeStats(each.flatMap((stats) => stats ?? []));
    },
    async migrate() {
      await Promise.all((await queues()).map((queue) => perform("migrate", { queue })));
    },
    close: async () => {},
  };
}

function refuseAll({ acks = [], retries = [], extensions = [] }: Partial<ClaimRequest>): Refusal[] {
  const writes: Leased[] = [...acks, ...retries, ...extensions];
  return writes.map(({ id, lease }) => ({ id, lease, reason: "lost" }));
}

function translate(error: unknown): MillraceError {
  const setupFault = explainSetupFault(error, "The binding given to durableStore()", STORE_SETUP);
  if (setupFault) return setupFault;
  if ((error as { overloaded?: boolean } | undefined)?.overloaded) {
    return new MillraceError(
      "store_overloaded",
      `The queue's Durable Object is overloaded: ${messageOf(error)} ` +
        "Enqueue in bulk, or raise the queue's shards.",
      { cause: error },
    );
  }
  return storeUnavailable(error);
}
