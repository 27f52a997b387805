import type pg from "pg";
import type { MillraceError } from "../../../../src/core/errors.ts";
import { storeClosed } from "../../../shared/faults.ts";
import { secretsIn } from "../../../shared/secrets.ts";
import type { Statement } from "../../../shared/statement.ts";
import { ABORT_AFTER } from "../../../shared/time-limit.ts";
import { type PostgresDriver, UNPARSED } from "../../driver.ts";
import { translate } from "../../faults.ts";
import { readUrl } from "../../url.ts";
import { subscribe } from "./subscribe.ts";

export function poolDriver(pool: pg.Pool, { isOwned }: { isOwned: boolean }): PostgresDriver {
  const translating = async <T>(call: () => Promise<T>): Promise<T> => {
    if (pool.ending) throw storeClosed();
    try {
      return await call();
    } catch (error) {
      throw toFault(error, pool);
    }
  };
  return {
    query: (statement) => translating(() => firstCell(pool, statement)),
    queryOnOwnConnection: (statement) =>
      translating(async () => {
        const client = clientOutsidePool(pool);
        try {
          await client.connect();
          return await firstCell(client, statement);
        } finally {
          await client.end();
        }
      }),
    transaction: (statements) => translating(() => inTransaction(pool, statements)),
    listen: (channel, { onLost, ...others }) =>
      translating(() =>
        subscribe(clientOutsidePool(pool), pool, channel, {
          ...others,
          onLost: (cause) => onLost(toFault(cause, pool)),
        }),
      ),
    close: async () => (isOwned && !pool.ending ? pool.end() : undefined),
  };
}

async function inTransaction(pool: pg.Pool, statements: readonly Statement[]): Promise<void> {
  const client = await pool.connect();
  // The running query also rejects with the error, but an unhandled "error" event ends the process.
  const ignore = (): void => {};
  client.on("error", ignore);
  let hasFailed = true;
  try {
    await firstCell(client, { sql: "BEGIN", params: [] });
    for (const statement of statements) await firstCell(client, statement);
    await firstCell(client, { sql: "COMMIT", params: [] });
    hasFailed = false;
  } finally {
    // Closing the connection rolls back, and works even when it hangs.
    client.release(hasFailed);
    if (!hasFailed) client.off("error", ignore);
  }
}

async function firstCell(
  connection: pg.Pool | pg.ClientBase,
  { sql, params }: Statement,
): Promise<string | undefined> {
  // On a timeout the pool closes the connection, so a hung query cannot hold it for ever.
  const settings = { rowMode: "array", types: UNPARSED, query_timeout: ABORT_AFTER } as const;
  const { rows } = await connection.query({ text: sql, values: [...params], ...settings });
  return rows[0]?.[0] ?? undefined;
}

/** A connection with the pool's settings but outside it, so that we never exhaust the pool. */
function clientOutsidePool(pool: pg.Pool): pg.Client {
  const { Client } = pool as unknown as { Client: typeof pg.Client };
  // The pool makes `password` non-enumerable, so a spread would miss it.
  const { password } = pool.options;
  const config = { ...pool.options, password, connectionTimeoutMillis: ABORT_AFTER };
  return new Client(config).on("error", () => {});
}

function toFault(error: unknown, { options }: pg.Pool): MillraceError {
  const url = readUrl(options.connectionString ?? "");
  const secrets = url ? secretsIn(url) : [];
  if (typeof options.password === "string" && options.password) secrets.push(options.password);
  return translate(error, secrets);
}
