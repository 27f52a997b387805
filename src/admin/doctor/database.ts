// The doctor's findings about whether the database behaves as its store assumes.
import { isMillraceError } from "../../core/errors.ts";
import type { StoreClient } from "../../store/client.ts";
import { NEW_ENGINE_CURE, type Probe } from "../../store/inspect.ts";
import { isFull, isUnwritable } from "../../store/unwritable.ts";
import type { Finding } from "./finding.ts";

const check = "database";
const ONE_TRANSACTION =
  "A driver of your own must run each batch on one connection, in one transaction, with nothing " +
  "between its statements. If this is one of Millrace's, use another store for this database.";

const WORDS: Record<Probe["assumption"], { met: string; unmet: string; advice: string }> = {
  tables: {
    met: "It takes Millrace's tables.",
    unmet: "The database refuses WITHOUT ROWID tables or generated columns.",
    advice: NEW_ENGINE_CURE,
  },
  changes: {
    met: "changes() carries over within a batch.",
    unmet: "changes() does not carry over within a batch, so counts and limits will be wrong.",
    advice: ONE_TRANSACTION,
  },
  atomic: {
    met: "A batch that fails is undone.",
    unmet: "A batch that fails is not undone, so jobs can be lost or doubled.",
    advice: ONE_TRANSACTION,
  },
  uncached: {
    met: "Replies are not cached.",
    unmet: "Replies from the database are cached, and a cached one is a write that never happened.",
    advice:
      'Turn caching off. For Hyperdrive: "npx wrangler hyperdrive update ID --caching-disabled".',
  },
};

/** Nothing, for a store that has no probes. */
export async function checkDatabase(client: StoreClient): Promise<Finding[]> {
  if (!client.store.probe) return [];
  try {
    return findingsOf(await client.call(async (store) => (await store.probe?.()) ?? []));
  } catch (error) {
    if (!isUnwritable(error) && !isMillraceError(error, "store_failed")) throw error;
    const message = `The database could not be probed. ${(error as Error).message}`;
    // The doctor may well have been given a connection that only reads.
    const isReadOnly = isUnwritable(error) || /HTTP status 40[13]/.test(message);
    return [{ check, level: isFull(error) ? "problem" : isReadOnly ? "ok" : "warning", message }];
  }
}

function findingsOf(probes: Probe[]): Finding[] {
  const problems = probes
    .filter(({ holds }) => !holds)
    .map(({ assumption }): Finding => {
      const { unmet: message, advice } = WORDS[assumption];
      return { check, level: "problem", message, advice };
    });
  if (problems.length > 0 || probes.length === 0) return problems;
  const message = probes.map(({ assumption }) => WORDS[assumption].met).join(" ");
  return [{ check, level: "ok", message }];
}
