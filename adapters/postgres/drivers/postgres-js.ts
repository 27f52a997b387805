// The driver for the app's own postgres.js client.

import type pg from "pg";
import type { MillraceError } from "../../../src/core/errors.ts";
import { hasMethods } from "../../../src/core/support/check.ts";
import { storeUnavailable } from "../../../src/store/unavailable.ts";
import { codeOf, storeClosed, storeFailed, translating } from "../../shared/faults.ts";
import type { Statement } from "../../shared/statement.ts";
import { inTransaction, type PostgresJsSql, runOnPg, runOnPostgresJs } from "../clients.ts";
import type { PostgresDriver, Query } from "../driver.ts";
import { postgresError } from "../faults.ts";
import type { ReservedConnection } from "../reserved-connections.ts";
import { SparePool, using } from "./pg/spare-pool.ts";
import { subscribe } from "./pg/subscribe.ts";
import { PoolWait } from "./pool-wait.ts";

interface Settings extends Pick<pg.ClientConfig, "user" | "database"> {
  host: string[];
  port: number[];
  pass: pg.ClientConfig["password"];
  path: string | false;
  max: number;
  ssl: string | pg.ClientConfig["ssl"];
  connection: Record<string, unknown>;
  socket?: unknown;
}

export interface PostgresJsPool extends PostgresJsSql {
  options: Settings;
  reserve(): Promise<ReservedConnection>;
  begin(use: (tx: PostgresJsSql) => Promise<void>): Promise<void>;
  end: unknown;
}

/** One statement, or a list to run in a transaction. */
type Work = Statement | readonly Statement[];
type Reply = Promise<string | undefined>;

// Only in a transaction can an earlier statement have set the first of these.
const IS_IN_TRANSACTION = "SELECT (transaction_timestamp() <> statement_timestamp())::text";

export function isPostgresJsPool(given: unknown): given is PostgresJsPool {
  return hasMethods<PostgresJsPool>(given, "unsafe", "typed", "reserve", "end");
}

export function postgresJsDriver(sql: PostgresJsPool): PostgresDriver {
  const connections = new Connections(sql);
  const translate = (error: unknown): MillraceError => toFault(error, sql.options);
  const queryOnOwnConnection = translating((work: Work) => connections.runAtOnce(work), translate);
  const { spare } = connections;
  return {
    query: translating((statement) => connections.run(statement), translate),
    queryOnOwnConnection,
    async transaction(statements) {
      await queryOnOwnConnection(statements);
    },
    listen:
      spare &&
      translating((channel, listener) => {
        const client = spare.newClient();
        return subscribe({ client, query: queryOnOwnConnection, translate }, channel, listener);
      }, translate),
    close: () => connections.close(),
  };
}

/** Chooses, for each call, between the app's pool and a spare connection. */
class Connections {
  readonly spare: SparePool | undefined;
  /** Transactions hold the app's statements, which may be slow, so renewals must not wait behind them. */
  readonly #transactionSpare: SparePool | undefined;
  readonly #sql: PostgresJsPool;
  /** With one connection, postgres.js lets the app send BEGIN for itself. */
  readonly #mayBeInTransaction: boolean;
  /** Before version 4, a reservation can hang, and take one of the app's connections with it. */
  readonly #canReserve: boolean;
  readonly #poolWait = new PoolWait(() => this.#sql.reserve());

  constructor(sql: PostgresJsPool) {
    const { options } = sql;
    this.#sql = sql;
    this.#mayBeInTransaction = options.max === 1;
    this.#canReserve = "stats" in sql;
    // postgres.js cannot open a connection outside its pool, so spare ones come from node-postgres.
    if (options.socket || options.host.length > 1) return;
    this.spare = new SparePool(() => toPgSettings(options));
    this.#transactionSpare = new SparePool(() => toPgSettings(options));
  }

  run(statement: Statement): Reply {
    if (!this.#mayBeInTransaction) return runOnPostgresJs(this.#sql, statement);
    const onPool = (): Reply => this.#onPool(statement);
    return this.#canReserve ? onPool() : this.#onSpare(statement, onPool);
  }

  /** Waits for the app's pool only if there is no spare connection. */
  async runAtOnce(work: Work): Reply {
    const reserved = this.#canReserve && (await this.#poolWait.connect());
    if (reserved) return this.#onReserved(reserved, work);
    return this.#onSpare(work, () => this.#onPool(work));
  }

  async #onPool(work: Work): Reply {
    const sql = this.#sql;
    if (this.#canReserve) return this.#onReserved(await sql.reserve(), work);
    if (this.#mayBeInTransaction && (await isInTransaction(sql))) throw inAppTransaction();
    if ("sql" in work) return runOnPostgresJs(sql, work);
    await sql.begin(async (tx) => {
      for (const statement of work) await runOnPostgresJs(tx, statement);
    });
    return undefined;
  }

  async #onReserved(reserved: ReservedConnection, work: Work): Reply {
    const run: Query = (statement) => runOnPostgresJs(reserved, statement);
    try {
      if (!(this.#mayBeInTransaction && (await isInTransaction(reserved)))) {
        return await perform(run, work).catch(async (error: unknown) => {
          // It fails only if the connection is gone.
          if (!("sql" in work)) await run({ sql: "ROLLBACK", params: [] }).catch(() => {});
          throw error;
        });
      }
    } finally {
      reserved.release();
    }
    return this.#onSpare(work, () => Promise.reject(inAppTransaction()));
  }

  async #onSpare(work: Work, otherwise: () => Reply): Reply {
    const client = await ("sql" in work ? this.spare : this.#transactionSpare)?.connect();
    if (!client) return otherwise();
    return using(client, () => perform((statement) => runOnPg(client, statement), work));
  }

  async close(): Promise<void> {
    await Promise.all([this.spare?.close(), this.#transactionSpare?.close()]);
  }
}

async function perform(run: Query, work: Work): Reply {
  if ("sql" in work) return run(work);
  await inTransaction(run, work);
  return undefined;
}

function isInTransaction(sql: PostgresJsSql): Promise<boolean> {
  return runOnPostgresJs(sql, { sql: IS_IN_TRANSACTION, params: [] }).then(
    (answer) => answer === "true",
    (error: unknown) => codeOf(error) === "25P02" || Promise.reject(error),
  );
}

function inAppTransaction(): MillraceError {
  const cure = "If it is your own, pass it as tx";
  return storeUnavailable(new Error("its one connection is in a transaction"), cure);
}

function toPgSettings({
  host,
  port,
  path,
  user,
  pass,
  database,
  ssl,
  connection,
}: Settings): pg.PoolConfig {
  const [, folder, socketPort] = /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(path || "") ?? [];
  const isUnverified = ssl === "require" || ssl === "allow" || ssl === "prefer";
  const { options, application_name, ...parameters } = connection;
  const flags = Object.entries(parameters).map(
    ([name, value]) => `-c ${name}=${String(value).replace(/[\\ ]/g, "\\$&")}`,
  );
  return {
    host: folder ?? host[0],
    port: Number(socketPort ?? port[0]),
    user,
    password: pass,
    database,
    ssl: isUnverified
      ? { rejectUnauthorized: false }
      : typeof ssl === "string"
        ? ssl !== "disable"
        : ssl,
    application_name: application_name as string,
    options: [options ?? "", ...flags].join(" ").trim() || undefined,
  };
}

function toFault(error: unknown, { pass }: Settings): MillraceError {
  if (codeOf(error) === "CONNECTION_ENDED") return storeClosed(error);
  if (codeOf(error) === "UNDEFINED_VALUE") return storeFailed(error);
  return postgresError(error, typeof pass === "string" && pass ? [pass] : []);
}
