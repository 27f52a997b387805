import { isMillraceError } from "../../src/errors.ts";
import type { Store } from "../../src/store/store.ts";
import { Batch, type Later } from "./batch.ts";
import { claim } from "./claim.ts";
import { cancel, revive } from "./control.ts";
import type { BatchMode, Row, SqliteDriver } from "./driver.ts";
import { enqueue } from "./enqueue.ts";
import { migrate, readVersion, SCHEMA_VERSION, schemaOutdated, VERSION_GUARD } from "./migrate.ts";
import { get, list, queueNames, stats } from "./read.ts";
import { ack, extend, retry } from "./settle.ts";
import { sweep } from "./sweep.ts";

export interface DialectOptions {
  now(): number;
  autoMigrate: boolean;
}

/** The whole store contract, over any driver that can run an atomic batch of SQLite statements. */
export function sqliteDialect(driver: SqliteDriver, options: DialectOptions): Store {
  const send = async ({ statements }: Batch, mode: BatchMode): Promise<Row[][]> =>
    (await driver.batch([VERSION_GUARD, ...statements], mode)).slice(1);

  const sendOrMigrate = async (batch: Batch, mode: BatchMode): Promise<Row[][]> => {
    try {
      return await send(batch, mode);
    } catch (error) {
      if (!isMillraceError(error, "store_failed")) throw error;
      const version = await readVersion(driver);
      if (version < SCHEMA_VERSION) {
        if (!options.autoMigrate) throw schemaOutdated(version);
        await migrate(driver);
      }
      // Even at the right version: another client may have migrated since the first try.
      return send(batch, mode);
    }
  };

  const operation =
    <Args extends unknown[], Reply>(
      mode: BatchMode,
      build: (batch: Batch, ...args: Args) => Later<Reply>,
    ) =>
    async (...args: Args): Promise<Reply> => {
      const batch = new Batch(Math.floor(options.now()));
      const reply = build(batch, ...args);
      batch.results = await sendOrMigrate(batch, mode);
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
    migrate: () => migrate(driver),
    close: async () => driver.close(),
  };
}
