import type { Client, InStatement, ResultSet } from "@libsql/client";
import { storeClosed } from "../../../shared/faults.ts";
import { localError } from "../../faults.ts";
import { waitForLock } from "../../wait-for-lock.ts";
import { lostLogCheck } from "../file-guard.ts";
import { fileOf, type LibsqlDriver, toLibsql } from "./driver.ts";

/** On the app's own client of a local database, which keeps its settings and is never closed. */
export function borrowedDriver(client: Client): LibsqlDriver {
  let isClosed = false;
  let opened: { isInMemory: boolean; checkLog(): void } | undefined;
  const locate = async (): Promise<string> => {
    if (isClosed) throw storeClosed();
    return fileOf(client);
  };
  return {
    translate: localError,
    locate,
    batch: (statements, mode) =>
      waitForLock(async () => {
        if (isClosed) throw storeClosed();
        if (!opened) {
          const file = await locate();
          opened = { isInMemory: file === "", checkLog: lostLogCheck(file) };
        }
        const batch = toLibsql(statements);
        opened.checkLog();
        const results = await (mode === "write" && !opened.isInMemory
          ? writeToFile(client, batch)
          : client.batch(batch, "deferred"));
        opened.checkLog();
        return results.map((result) => result.rows);
      }),
    close() {
      isClosed = true;
    },
  };
}

// When the client's own BEGIN IMMEDIATE meets SQLITE_BUSY, it leaves that statement open and every
// later commit on the connection fails. Reconnecting would end an app's open transactions, so the
// lock is taken through executeMultiple, which leaves nothing behind.
async function writeToFile(client: Client, batch: InStatement[]): Promise<ResultSet[]> {
  const transaction = await client.transaction("deferred");
  try {
    await transaction.executeMultiple("ROLLBACK; BEGIN IMMEDIATE");
    const results = await transaction.batch(batch);
    await transaction.executeMultiple("COMMIT");
    return results;
  } finally {
    transaction.close();
  }
}
