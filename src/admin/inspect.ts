// Reads the store's schema version and size, across its shards.
import { DEFAULT_QUEUE } from "../core/job/names.ts";
import type { StoreClient } from "../store/client.ts";
import type { Inspection } from "../store/inspect.ts";

/** The schema's version and the space in use. Each shard counts as a database. It never migrates. */
export async function inspectStore(client: StoreClient): Promise<Inspection> {
  const ask = (queue?: string): Promise<Inspection> =>
    client.call((store) => store.inspect({ queue }));
  if (!client.store.usesShards) return ask();
  const shards = await client.storedShards();
  if (shards.length === 0) return ask(DEFAULT_QUEUE);
  const all = await Promise.all(shards.map(ask));
  const rank = ({ version, lacksRevision }: Inspection["schema"]): number =>
    version - (lacksRevision ? 0.5 : 0);
  const schemas = all.map(({ schema }) => schema).sort((a, b) => rank(a) - rank(b));
  // Report the worst schema: one that is too new, or else the oldest.
  const schema = schemas.findLast(({ version, expected }) => version > expected) ?? schemas[0];
  const sizes = shards.flatMap((name, index) => {
    const whole = all[index]?.sizes.find(({ kind }) => kind === "database");
    return whole ? { ...whole, name } : [];
  });
  return { schema: schema as Inspection["schema"], sizes };
}
