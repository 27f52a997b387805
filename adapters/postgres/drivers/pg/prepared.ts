// Prepares frequent statements by name, on connections that lead straight to Postgres.
//
// Behind a pooler the next statement may reach another session, which lacks the name. A pooler gives
// each client a process id of its own making, so a connection is direct if its id is the session's.

import type pg from "pg";
import { newToken } from "../../../../src/core/job/id.ts";
import { codeOf } from "../../../shared/faults.ts";
import { firstRowOnPg, runOnPg } from "../../clients.ts";
import type { PostgresStatement } from "../../driver.ts";
import { using } from "./spare-pool.ts";

// Postgres raises these before it runs anything.
const NAME_MISSING_OR_TAKEN = ["26000", "42P05"];

/** For a pool that only Millrace uses. */
export class PreparedStatements {
  readonly #pool: pg.Pool;
  readonly #direct = new WeakSet<pg.PoolClient>();
  readonly #names = new Map<string, string>();
  /** So that no other client's statement can have one of our names, even in a shared session. */
  #prefix: string | undefined;
  #mayPrepare = true;

  constructor(pool: pg.Pool) {
    this.#pool = pool;
  }

  async run(statement: PostgresStatement): Promise<string | undefined> {
    if (!statement.isFrequent || !this.#mayPrepare) return runOnPg(this.#pool, statement);
    const client = await this.#pool.connect();
    return using(client, () =>
      this.#direct.has(client)
        ? this.#runByName(client, statement)
        : this.#runAndCheck(client, statement),
    );
  }

  async #runAndCheck(
    client: pg.PoolClient,
    { sql, params }: PostgresStatement,
  ): Promise<string | undefined> {
    const checking = { sql: `SELECT *, pg_backend_pid() FROM (${sql}) AS call`, params };
    const [reply, session] = await firstRowOnPg(client, checking);
    if (Number(session) === (client as { processID?: number }).processID) this.#direct.add(client);
    else this.#mayPrepare = false;
    return reply ?? undefined;
  }

  async #runByName(
    client: pg.PoolClient,
    statement: PostgresStatement,
  ): Promise<string | undefined> {
    try {
      return (await firstRowOnPg(client, statement, this.#nameOf(statement.sql)))[0] ?? undefined;
    } catch (error) {
      if (!NAME_MISSING_OR_TAKEN.includes(codeOf(error))) throw error;
      this.#mayPrepare = false;
      return runOnPg(client, statement);
    }
  }

  #nameOf(text: string): string {
    this.#prefix ??= `millrace_${newToken()}_`;
    if (!this.#names.has(text)) this.#names.set(text, this.#prefix + this.#names.size);
    return this.#names.get(text) as string;
  }
}
