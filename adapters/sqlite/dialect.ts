import { hasLimits } from "../../src/store/limits.ts";
import type { ClaimReply, ClaimRequest } from "../../src/store/queue.ts";
import type { Store } from "../../src/store/store.ts";
import { isFull } from "../../src/store/unwritable.ts";
import { appStatements } from "../shared/app-statements.ts";
import { wasCommitted } from "../shared/commit.ts";
import type { DialectOptions } from "../shared/options.ts";
import { ensureLatest, type Migrator, sendOrMigrate } from "../shared/schema-version.ts";
import { type BatchScope, type Later, placeholder, SqliteBatch } from "./batch.ts";
import { bookmark, deliverToEach } from "./bulk-actions.ts";
import { claim } from "./claim.ts";
import { continueAs } from "./continue.ts";
import { amend, cancel, reopen, revive } from "./control.ts";
import { discard, prune, purge } from "./deleting.ts";
import type { BatchMode, SqliteDriver } from "./driver.ts";
import { dumpJobs, dumpOutbox } from "./dump.ts";
import { enqueue } from "./enqueue.ts";
import { ALL_FEATURES, FEATURE } from "./features.ts";
import { configure, isFeaturesFault } from "./gate.ts";
import { inspect } from "./inspect.ts";
import { commit, deliver, journal, save } from "./journal.ts";
import { forgive } from "./losses.ts";
import { metrics } from "./metrics.ts";
import { migratorOf } from "./migrate.ts";
import { outbox } from "./outbox.ts";
import { probe } from "./probe.ts";
import { queueValues } from "./queue-values.ts";
import { get, list, outlived, queueNames, stats } from "./read.ts";
import { restore } from "./restore.ts";
import { changeSchedules, schedules } from "./schedules.ts";
import { ack, extend, retry } from "./settle.ts";
import { states } from "./states.ts";
import { append, dumpPieces, publish, readStream, restorePieces } from "./streams.ts";
import { changeSubscriptions, subscriptions } from "./subscriptions.ts";
import { sweep, sweepIdle } from "./sweep.ts";
import { regain, setLeaseEnds } from "./visibility.ts";

export interface DialectState {
  migrator?: Migrator;
  /** The feature mask that each queue had at its last claim. Queues with no features are left out. */
  features?: Map<string, number>;
  /** Only for calls that keep to the terms in `late-counts.ts`. */
  countsLater?: boolean;
}

/** The whole store contract, over any driver that can run an atomic batch of SQLite statements. */
export function sqliteDialect(
  driver: SqliteDriver,
  options: DialectOptions,
  { migrator = migratorOf(driver), features = new Map(), countsLater }: DialectState = {},
): Store {
  const run = async <Reply>(
    batch: SqliteBatch,
    mode: BatchMode,
    reply: Later<Reply>,
  ): Promise<Reply> => {
    batch.results = await driver.batch(batch.toStatements(), mode);
    return reply();
  };
  const operation =
    <Request, Reply>(
      mode: BatchMode,
      build: (batch: SqliteBatch, request: Request) => Later<Reply>,
      { alsoWrites }: BatchScope = {},
    ) =>
    (request?: Request): Promise<Reply> =>
      sendOrMigrate(migrator, options, () => {
        const batch = new SqliteBatch(options, {
          queue: (request as BatchScope | undefined)?.queue,
          alsoWrites,
          countsLater,
        });
        return run(batch, mode, build(batch, request as Request));
      });
  // Each time that a full database refuses it, it is sent again with fewer other writes.
  const deletion =
    <Request, Reply>(build: (batch: SqliteBatch, request: Request) => Later<Reply>) =>
    async (request: Request): Promise<Reply> => {
      for (const alsoWrites of [undefined, "counts"] as const) {
        try {
          return await operation("write", build, { alsoWrites })(request);
        } catch (error) {
          if (!isFull(error)) throw error;
        }
      }
      return operation("write", build, { alsoWrites: "nothing" })(request);
    };

  const claimWith = async (request: ClaimRequest, assumed: number): Promise<ClaimReply> => {
    const { queue } = request;
    const batch = new SqliteBatch(options, { queue, features: assumed, countsLater });
    const { features: found, ...reply } = await run(batch, "write", claim(batch, request));
    if (found) features.set(queue, found);
    else features.delete(queue);
    return reply;
  };
  const claimWithEnough = (request: ClaimRequest): Promise<ClaimReply> => {
    const seen = features.get(request.queue) ?? (hasLimits(request.limits) ? ALL_FEATURES : 0);
    const assumed = request.retries.some(({ wait }) => wait) ? seen | FEATURE.workflows : seen;
    return claimWith(request, assumed).catch((error: unknown) =>
      isFeaturesFault(error) ? claimWith(request, ALL_FEATURES) : Promise.reject(error),
    );
  };

  return {
    enqueue: operation("write", enqueue),
    claim: (request) => sendOrMigrate(migrator, options, () => claimWithEnough(request)),
    ack: operation("write", ack),
    retry: operation("write", retry),
    extend: operation("write", extend),
    forgive: operation("write", forgive),
    setLeaseEnds: operation("write", setLeaseEnds),
    regain: operation("write", regain),
    queueValues: (request) => operation(request.writes ? "write" : "read", queueValues)(request),
    sweep: operation("write", sweep),
    sweepIdle: operation("write", sweepIdle),
    prune: deletion(prune),
    outbox: operation("write", outbox),
    save: operation("write", save),
    deliver: operation("write", deliver),
    deliverToEach: operation("write", deliverToEach),
    bookmark: (request) =>
      operation(request.value === undefined ? "read" : "write", bookmark)(request),
    continueAs: operation("write", continueAs),
    journal: operation("read", journal),
    async commit(request) {
      const theirs = appStatements(request, placeholder);
      const send = (): Promise<unknown> => {
        const batch = new SqliteBatch(options, { queue: request.queue });
        commit(batch, request);
        return driver.batch([...batch.toStatements(), ...theirs], "write");
      };
      return wasCommitted(sendOrMigrate(migrator, options, send));
    },
    cancel: operation("write", cancel),
    undoesOnCancel: true,
    keepsReceipts: true,
    keepsTags: true,
    listsByKeyAndTime: true,
    sharesEnqueues: "all",
    revive: operation("write", revive),
    reopen: operation("write", reopen),
    amend: operation("write", amend),
    purge: deletion(purge),
    discard: deletion(discard),
    configure: operation("write", configure),
    changeSchedules: operation("write", changeSchedules),
    schedules: operation("read", schedules),
    changeSubscriptions: operation("write", changeSubscriptions),
    subscriptions: operation("read", subscriptions),
    outlived: operation("read", outlived),
    get: operation("read", get),
    list: operation("read", list),
    states: operation("read", states),
    queues: operation("read", queueNames),
    stats: operation("read", stats),
    metrics: operation("read", metrics),
    dumpJobs: operation("read", dumpJobs),
    dumpOutbox: operation("read", dumpOutbox),
    restore: operation("write", restore),
    append: operation("write", append),
    publish: operation("write", publish),
    readStream: operation("read", readStream),
    dumpPieces: operation("read", dumpPieces),
    restorePieces: operation("write", restorePieces),
    inspect: () => inspect(driver, migrator),
    probe: () => probe(driver, migrator),
    migrate: () => ensureLatest(migrator, { autoMigrate: true }),
    close: async () => driver.close?.(),
  };
}
