import type { Client } from "@libsql/client";
import { lostLogCheck } from "../file-guard.ts";
import type { LocalDatabase } from "./local-driver.ts";

/** The app's own client, which keeps its settings and is never closed. */
export function borrowedDatabase(client: Client): LocalDatabase {
  let checkLog: (() => void) | undefined;
  return {
    open: () => client,
    async setUp(_, file) {
      checkLog = lostLogCheck(file);
    },
    async guard(_, run) {
      checkLog?.();
      const results = await run();
      checkLog?.();
      return results;
    },
  };
}
