// The driver for the app's own postgres.js client.

import type pg from "pg";
import type { MillraceError } from "../../../src/core/errors.ts";
import { hasMethods } from "../../../src/core/support/check.ts";
import { systemClock, within } from "../../../src/core/support/clock.ts";
import { storeUnavailable } from "../../../src/store/unavailable.ts";
import { codeOf, storeClosed, storeFailed, translating } from "../../shared/faults.ts";
import { inTransaction, type PostgresJsSql, runOnPg, runOnPostgresJs } from "../clients.ts";
import type { PostgresDriver, Query } from "../driver.ts";
import { postgresError } from "../faults.ts";
import { SparePool, using } from "./pg/spare-pool.ts";
import { subscribe } from "./pg/subscribe.ts";

interface Reserved extends PostgresJsSql {
  release(): void;
}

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
  reserve(): Promise<Reserved>;
  end: unknown;
}

type Use<T> = (run: Query) => Promise<T>;

/** How long a call that renews leases waits for the pool before it takes a spare connection. */
const POOL_WAIT = 100;
// Only in a transaction can an earlier statement have set the first of these.
const IS_IN_TRANSACTION = "SELECT (transaction_timestamp() <> statement_timestamp())::text";
const CONNECTION_LOST = /^(CONNECTION_|E[A-Z]{4,}$|57P|08)/;

export function isPostgresJsPool(given: unknown): given is PostgresJsPool {
  return hasMethods<PostgresJsPool>(given, "unsafe", "typed", "reserve", "end");
}

export function postgresJsDriver(sql: PostgresJsPool): PostgresDriver {
  const { options } = sql;
  // postgres.js cannot open a connection outside its pool, so spare ones come from node-postgres.
  const canCopy = !options.socket && options.host.length === 1;
  const spare = canCopy ? new SparePool(() => toPgSettings(options)) : undefined;
  const translate = (error: unknown): MillraceError => toFault(error, options);
  let lateReservations = 0;

  const onSpare = async <T>(use: Use<T>, otherwise: () => Promise<T>): Promise<T> => {
    const client = await spare?.connect();
    return client ? using(client, () => use((each) => runOnPg(client, each))) : otherwise();
  };

  const onReserved = async <T>(reserved: Reserved, use: Use<T>): Promise<T> => {
    const run: Query = (statement) => runOnPostgresJs(reserved, statement);
    // With one connection, postgres.js lets the app send BEGIN for itself.
    const done = await holding(reserved, async () =>
      options.max === 1 && (await isInTransaction(run)) ? undefined : { result: await use(run) },
    );
    return done ? done.result : onSpare(use, () => Promise.reject(inAppTransaction()));
  };

  const whenFree = async <T>(use: Use<T>): Promise<T> => onReserved(await sql.reserve(), use);

  const atOnce = async <T>(use: Use<T>): Promise<T> => {
    if (lateReservations === 0) {
      const reserving = sql.reserve();
      const reserved = await within(systemClock, POOL_WAIT, reserving, () => undefined);
      if (reserved) return onReserved(reserved, use);
      lateReservations++;
      const giveBack = (late?: Reserved): void => {
        lateReservations--;
        late?.release();
      };
      reserving.then(giveBack, () => giveBack());
    }
    return onSpare(use, () => whenFree(use));
  };

  const queryOnOwnConnection: Query = translating(
    (statement) => atOnce((run) => run(statement)),
    translate,
  );
  return {
    query: translating(
      (statement) =>
        options.max === 1 ? whenFree((run) => run(statement)) : runOnPostgresJs(sql, statement),
      translate,
    ),
    queryOnOwnConnection,
    transaction: translating(
      (statements) =>
        whenFree((run) => inTransaction(run, statements).catch((error) => rollBack(run, error))),
      translate,
    ),
    listen:
      spare &&
      translating(
        (channel, listener) =>
          subscribe(
            { client: spare.newClient(), query: queryOnOwnConnection, translate },
            channel,
            listener,
          ),
        translate,
      ),
    close: () => spare?.close(),
  };
}

async function holding<T>(reserved: Reserved, use: () => Promise<T>): Promise<T> {
  let isLost = false;
  try {
    return await use();
  } catch (error) {
    isLost = CONNECTION_LOST.test(codeOf(error));
    throw error;
  } finally {
    if (!isLost) reserved.release();
  }
}

async function rollBack(run: Query, error: unknown): Promise<never> {
  if (!CONNECTION_LOST.test(codeOf(error))) await run({ sql: "ROLLBACK", params: [] });
  throw error;
}

function isInTransaction(run: Query): Promise<boolean> {
  return run({ sql: IS_IN_TRANSACTION, params: [] }).then(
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
