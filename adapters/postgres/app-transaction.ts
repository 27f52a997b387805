// Enqueues inside the app's own transaction.

import { isMillraceError, MillraceError, messageOf } from "../../src/core/errors.ts";
import type {
  InTransaction,
  StoreJoining,
  TransactionPin,
  TransactionRequest,
} from "../../src/store/joining.ts";
import { ensureLatest, isCurrent, type SchemaVersion } from "../shared/schema-version.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { isEndedError, notInTransaction, transactionEnded } from "../shared/transactions.ts";
import { arrayOf, queryOf, replyOf, toStatement } from "./call.ts";
import { type PgQueryable, runOnPg } from "./clients.ts";
import type { PostgresDriver, Query } from "./driver.ts";
import { isKnownToHaveEnded, undoIfLate } from "./drizzle-sessions.ts";
import { postgresError, sqlStateOf } from "./faults.ts";
import { migratorOf, parseVersion, versionIn } from "./migrate.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { subscriptions } from "./subscriptions.ts";
import { isConnection, runnerFor } from "./transaction-forms.ts";
import { enqueue } from "./writes.ts";

interface TransactionState {
  version: SchemaVersion;
  /** When it started, which tells it from the connection's other transactions. */
  start: string;
}

interface ConnectionPin extends TransactionPin {
  state: Promise<TransactionState>;
}

const NO_SUCH_SCHEMA_OR_FUNCTION = ["3F000", "42883"];

// Some libraries still run statements on a `tx` that has ended: outside any transaction, or in the
// connection's next one. So note the start time, and store jobs only while that time still matches.
const TRANSACTION_START = "to_char(transaction_timestamp() AT TIME ZONE 'UTC', 'J.SSSS.US')";
const firstStarts = new WeakMap<object, string>();

export function joinTransactions(
  driver: Required<Pick<PostgresDriver, "queryOnOwnConnection" | "isInTransaction">>,
  options: PostgresDialectOptions,
): Required<
  Pick<StoreJoining, "enqueueInTransaction" | "subscriptionsInTransaction" | "transactions">
> {
  const readState = async (tx: unknown): Promise<TransactionState> => {
    const query = `SELECT ${versionIn(options.schema)} || ' ' || ${TRANSACTION_START} AS reply`;
    const [version, start] = String(await run(tx, sql.raw(query))).split(" ");
    return { version: parseVersion(version), start: start as string };
  };

  const migrateFor = async (tx: unknown): Promise<void> => {
    const inside: Query = (statement) => run(tx, sql.raw(statement.sql));
    const query = driver.isInTransaction() ? inside : driver.queryOnOwnConnection;
    await ensureLatest(migratorOf(query, options), options);
    // An open transaction learns of new schemas only when it locks a table for the first time.
    await run(tx, sql`SELECT 1 AS one FROM pg_catalog.pg_language LIMIT 0`);
  };

  /** Returns when the transaction started. */
  const enter = async ({ tx, pin }: InTransaction): Promise<string> => {
    // Check the schema version first, because a failed call would abort the app's transaction.
    const state = await ((pin as ConnectionPin | undefined)?.state ?? readState(tx));
    const start = isConnection(tx) ? state.start : firstStartOf(tx as object, state.start);
    if (!isCurrent(state.version)) await migrateFor(tx);
    return start;
  };

  return {
    transactions: {
      pin(tx): ConnectionPin | undefined {
        if (!isConnection(tx)) return undefined;
        const state = readState(tx);
        // Nothing awaits it if the enqueue is refused first.
        state.catch(() => {});
        return { state };
      },
    },
    async enqueueInTransaction(request) {
      const { tx } = request;
      const start = await enter(request);
      const call = enqueue(options, request);
      const isStillOpen = sql`${sql.raw(TRANSACTION_START)} = ${start}`;
      const writing = run(tx, sql`${queryOf(call, options)} WHERE ${isStillOpen}`);
      undoIfLate(tx, (client) => void deleteLateJobs(client, request, options));
      const reply = await writing;
      if (reply === undefined) throw isConnection(tx) ? notInTransaction() : transactionEnded();
      return replyOf(call, reply);
    },
    async subscriptionsInTransaction(request) {
      await enter(request);
      const call = subscriptions(options, request);
      return replyOf(call, await run(request.tx, queryOf(call, options)));
    },
  };
}

function firstStartOf(tx: object, start: string): string {
  if (!firstStarts.has(tx)) firstStarts.set(tx, start);
  return firstStarts.get(tx) as string;
}

async function run(tx: unknown, query: SQL): Promise<string | undefined> {
  try {
    if (isKnownToHaveEnded(tx)) throw transactionEnded();
    return (await runnerFor(tx)(query)) as string | undefined;
  } catch (cause) {
    if (isMillraceError(cause)) throw cause;
    if (isEndedError(cause)) throw transactionEnded(cause);
    const isElsewhere =
      NO_SUCH_SCHEMA_OR_FUNCTION.includes(sqlStateOf(cause)) ||
      /^(SQLITE|ER)_/.test(sqlStateOf(cause));
    if (!isElsewhere) throw postgresError(cause);
    const message =
      "tx is not on the store's database, so no consumer would find the job. " +
      "Give the store the database that tx is on.";
    throw new MillraceError("invalid_option", message, { cause });
  }
}

/** Takes the jobs back out of another request's transaction, and reports it. */
async function deleteLateJobs(
  client: PgQueryable,
  { queue, jobs, onLate }: TransactionRequest,
  options: PostgresDialectOptions,
): Promise<void> {
  const ids = jobs.map(({ id }) => id);
  const query = sql`
    WITH gone AS (DELETE FROM "millrace".jobs WHERE id = ANY (${arrayOf(ids)}) RETURNING state),
    untagged AS (DELETE FROM "millrace".tags WHERE job_id = ANY (${arrayOf(ids)}))
    SELECT "millrace".recount(${queue}, state, -count(*)) FROM gone GROUP BY state`;
  // It fails only in a transaction that is bound to roll back.
  const cause = await runOnPg(client, toStatement(query, options)).catch(messageOf);
  const message =
    `An enqueue was answered after its transaction had ended, so its jobs are not kept: ` +
    `${ids.slice(0, 5).join(", ")}${ids.length > 5 ? "…" : ""}. Await each enqueue inside the transaction.`;
  onLate?.(new MillraceError("invalid_option", message, { cause }));
}
