export type Limit = "depth" | "subrequests" | "row size";

export interface Refusal {
  limit: Limit;
  /** The object or the request that met it. */
  by: string;
}

/** Each is told of every refusal, since the code under test may catch the error and go on. */
export const refusalListeners = new Set<(refusal: Refusal) => void>();

// Worded as the platform words them.
const MESSAGES: Record<Limit, string> = {
  depth: "Subrequest depth limit exceeded. This request recursed through Workers too many times.",
  subrequests: "Too many subrequests.",
  "row size": "string or blob too big: SQLITE_TOOBIG",
};

export function refuse(limit: Limit, by: string): never {
  for (const listener of refusalListeners) listener({ limit, by });
  throw new Error(MESSAGES[limit]);
}

/** For a test of the limits themselves. Returns the refusals, of which no listener is told. */
export async function refusalsDuring(work: () => Promise<unknown>): Promise<Refusal[]> {
  const [others, refusals] = [[...refusalListeners], [] as Refusal[]];
  refusalListeners.clear();
  refusalListeners.add((refusal) => refusals.push(refusal));
  try {
    await work();
    return refusals;
  } finally {
    refusalListeners.clear();
    for (const listener of others) refusalListeners.add(listener);
  }
}
