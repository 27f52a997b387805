import { sql } from "drizzle-orm";
import type { Store } from "../../src/store/store.ts";
import { wasCommitted } from "../shared/commit.ts";
import { ensureLatest, sendOrMigrate } from "../shared/schema-version.ts";
import { withoutShards } from "../shared/without-shards.ts";
import { enqueueWithAppWrites } from "./app-transaction.ts";
import { queryOf, replyOf, toStatement } from "./call.ts";
import type { PostgresDriver } from "./driver.ts";
import { dumpJobs, dumpOutbox } from "./dump.ts";
import { inspect } from "./inspect.ts";
import { commitStatements, deliver, journal, save } from "./journal.ts";
import { metrics } from "./metrics.ts";
import { applyPersistence, migratorOf } from "./migrate.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { get, list, outlived, queueNames, stats } from "./read.ts";
import { type CallWithCtes, restore } from "./restore.ts";
import { changeSchedules, schedules } from "./schedules.ts";
import {
  amend,
  cancel,
  claim,
  configure,
  enqueue,
  outbox,
  purge,
  revive,
  settle,
  sweep,
} from "./writes.ts";

/** The whole store contract, over any driver that can run one Postgres statement. */
export function postgresDialect(driver: PostgresDriver, options: PostgresDialectOptions): Store {
  const migrator = migratorOf(driver.query, options);
  const operation =
    <Args extends unknown[], Reply>(
      build: (options: PostgresDialectOptions, ...args: Args) => CallWithCtes<Reply>,
    ) =>
    async (...args: Args): Promise<Reply> => {
      const call = build(options, ...args);
      const query = queryOf(call, options);
      const statement = toStatement(call.ctes ? sql`WITH ${call.ctes} ${query}` : query, options);
      return replyOf(call, await sendOrMigrate(migrator, options, () => driver.query(statement)));
    };
  const { listen } = driver;
  const { channel } = options;

  return withoutShards({
    enqueue: operation(enqueue),
    claim: operation(claim),
    ack: operation(settle),
    retry: operation(settle),
    extend: operation(settle),
    sweep: operation(sweep),
    save: operation(save),
    journal: operation(journal),
    deliver: operation(deliver),
    async commit(request) {
      const statements = commitStatements(options, request);
      return wasCommitted(sendOrMigrate(migrator, options, () => driver.transaction(statements)));
    },
    cancel: operation(cancel),
    revive: operation(revive),
    outbox: operation(outbox),
    amend: operation(amend),
    purge: operation(purge),
    configure: operation(configure),
    schedules: operation(schedules),
    changeSchedules: operation(changeSchedules),
    outlived: operation(outlived),
    get: operation(get),
    list: operation(list),
    queues: operation(queueNames),
    stats: operation(stats),
    metrics: operation(metrics),
    dumpJobs: operation(dumpJobs),
    dumpOutbox: operation(dumpOutbox),
    restore: operation(restore),
    inspect: () => inspect(driver, options),
    ...enqueueWithAppWrites(driver, options),
    sleepsWhenIdle: true,
    overlapsClaims: true,
    listen: listen && channel !== null ? (listener) => listen(channel, listener) : undefined,
    async migrate() {
      await ensureLatest(migrator, { autoMigrate: true });
      await applyPersistence(driver, options);
    },
    close: () => driver.close(),
  });
}
