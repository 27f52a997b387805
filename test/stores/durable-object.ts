import { env } from "cloudflare:workers";
import { durableStore } from "millrace/durable-object";

/** The real namespace, under names that no other test uses. */
export function newNamespace() {
  const prefix = crypto.randomUUID();
  return {
    idFromName: (name) => env.MILLRACE_STORE.idFromName(prefix + name),
    get: (id) => env.MILLRACE_STORE.get(id),
  };
}

/** An empty database. The function it returns opens one more client of it. */
export function newDatabase() {
  const namespace = newNamespace();
  return (clock) => durableStore(namespace, { clock });
}

export const emptyDatabase = newDatabase;
