import type pg from "pg";
import type { MillraceError } from "../../../../src/core/errors.ts";
import { isOnWorkers } from "../../../../src/core/support/platform.ts";
import { storeClosed, translating } from "../../../shared/faults.ts";
import { secretsIn } from "../../../shared/secrets.ts";
import type { Statement } from "../../../shared/statement.ts";
import { inTransaction, runOnPg } from "../../clients.ts";
import type { PostgresDriver, Query } from "../../driver.ts";
import { postgresError } from "../../faults.ts";
import { readUrl } from "../../url.ts";
import { PoolWait } from "../pool-wait.ts";
import { PreparedStatements } from "./prepared.ts";
import { SparePool, survivingDrops, using } from "./spare-pool.ts";
import { subscribe } from "./subscribe.ts";

export function poolDriver(pool: pg.Pool, { isOwned }: { isOwned: boolean }): PostgresDriver {
  survivingDrops(pool);
  const newSpare = (): SparePool =>
    new SparePool(
      () => settingsOf(pool),
      // The app's listeners may set up the session, as with SET ROLE.
      (client) => pool.emit("connect", client),
    );
  // Transactions hold the app's statements, which may be slow, so renewals must not wait behind them.
  const [spare, transactionSpare] = [newSpare(), newSpare()];
  const translate = (error: unknown): MillraceError => postgresError(error, secretsOf(pool));
  const whileOpen = <Args extends unknown[], Result>(
    call: (...args: Args) => Promise<Result>,
  ): ((...args: Args) => Promise<Result>) =>
    translating(
      (...args) => (pool.ending ? Promise.reject(storeClosed()) : call(...args)),
      translate,
    );
  // The app's sessions are left as they were. On Workers a connection lasts for one request.
  const prepared = isOwned && !isOnWorkers() ? new PreparedStatements(pool) : undefined;
  const runOnPool: Query = (statement) => prepared?.run(statement) ?? runOnPg(pool, statement);
  const poolWait = new PoolWait(() => pool.connect());
  const connectSoon = async (lastResort: SparePool): Promise<pg.PoolClient> =>
    (isExhausted(pool) && ((await poolWait.connect()) ?? (await lastResort.connect()))) ||
    pool.connect();
  const queryOnOwnConnection = whileOpen(async (statement: Statement) => {
    if (!isExhausted(pool)) return runOnPool(statement);
    const client = await connectSoon(spare);
    return using(client, () => runOnPg(client, statement));
  });
  return {
    query: whileOpen(runOnPool),
    queryOnOwnConnection,
    transaction: whileOpen(async (statements) => {
      const client = await connectSoon(transactionSpare);
      await using(client, () => inTransaction((each) => runOnPg(client, each), statements));
    }),
    listen: whileOpen((channel, listener) =>
      subscribe(
        { client: spare.newClient(), query: queryOnOwnConnection, translate },
        channel,
        listener,
      ),
    ),
    async close() {
      await Promise.all([
        spare.close(),
        transactionSpare.close(),
        isOwned && !pool.ending && pool.end(),
      ]);
    },
  };
}

function isExhausted({ totalCount, idleCount, waitingCount, options }: pg.Pool): boolean {
  return totalCount - idleCount + waitingCount >= options.max;
}

function settingsOf(pool: pg.Pool): pg.PoolConfig {
  const { Client } = pool as unknown as pg.PoolConfig;
  // The pool makes `password` non-enumerable, so a spread would miss it.
  return { ...pool.options, password: pool.options.password, Client };
}

function secretsOf({ options }: pg.Pool): string[] {
  const url = readUrl(options.connectionString ?? "");
  const secrets = url ? secretsIn(url) : [];
  if (typeof options.password === "string" && options.password) secrets.push(options.password);
  return secrets;
}
