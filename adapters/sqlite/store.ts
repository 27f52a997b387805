import type { Store } from "../../src/store/store.ts";
import type { DialectOptions } from "../sql/options.ts";
import { ensureLatest, type Migrator, sendOrMigrate } from "../sql/schema-version.ts";
import { Batch, type Later } from "./batch.ts";
import { claim } from "./claim.ts";
import { cancel, revive } from "./control.ts";
import type { BatchMode, SqliteDriver } from "./driver.ts";
import { enqueue } from "./enqueue.ts";
import { migratorOf } from "./migrate.ts";
import { get, list, queueNames, stats } from "./read.ts";
import { ack, extend, retry } from "./settle.ts";
import { sweep } from "./sweep.ts";

/** The whole store contract, over any driver that can run an atomic batch of SQLite statements. */
export function sqliteDialect(
  driver: SqliteDriver,
  options: DialectOptions,
  migrator: Migrator = migratorOf(driver),
): Store {
  const operation =
    <Args extends unknown[], Reply>(
      mode: BatchMode,
      build: (batch: Batch, ...args: Args) => Later<Reply>,
    ) =>
    async (...args: Args): Promise<Reply> => {
      const batch = new Batch(options);
      const reply = build(batch, ...args);
      const statements = batch.toStatements();
      batch.results = await sendOrMigrate(migrator, options, () => driver.batch(statements, mode));
      return reply();
    };

  return {
    enqueue: operation("write", enqueue),
    claim: operation("write", claim),
    ack: operation("write", ack),
    retry: operation("write", retry),
    extend: operation("write", extend),
    sweep: operation("write", sweep),
    cancel: operation("write", cancel),
    revive: operation("write", revive),
    get: operation("read", get),
    list: operation("read", list),
    queues: operation("read", queueNames),
    stats: operation("read", stats),
    migrate: () => ensureLatest(migrator, { autoMigrate: true }),
    close: async () => driver.close(),
  };
}
