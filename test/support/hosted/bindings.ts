// Sends the calls that code makes, on its bindings and by `fetch`, through its invocation's limits.
import type { Invocation } from "./invocation.ts";

/** Gives nothing for a call that no limit applies to, such as the test's own. */
export type FindInvocation = () => Invocation | undefined;

/** Carries a call's depth: the name of a header, or of the only field of an extra argument. */
export const DEPTH = "hosted-depth";

type Methods = Record<string, (...args: unknown[]) => Promise<unknown>>;

/** The same bindings, of which Durable Object namespaces and D1 databases are limited. */
export function limitBindings<Env extends object>(env: Env, find: FindInvocation): Env {
  const limit = (binding: unknown): unknown => {
    // By class, since a service binding appears to have every method.
    const kind = (binding as object | undefined)?.constructor?.name;
    if (kind === "DurableObjectNamespace")
      return limitNamespace(binding as DurableObjectNamespace, find);
    return kind === "D1Database" ? limitDatabase(binding as D1Database, find) : binding;
  };
  return Object.fromEntries(Object.entries(env).map(([name, each]) => [name, limit(each)])) as Env;
}

function limitNamespace(namespace: DurableObjectNamespace, find: FindInvocation): object {
  const get = (id: DurableObjectId): object => {
    const stub = namespace.get(id) as unknown as Methods;
    const invoke = (method: string, args: unknown[]): Promise<unknown> => {
      const send = (...given: unknown[]) => (stub[method] as Methods[string])(...given);
      const invocation = find();
      if (!invocation) return send(...args);
      if (invocation.objectId === String(id)) invocation.callsToItself++;
      return invocation.call("object", (depth) => {
        if (method !== "fetch") return send(...args, { [DEPTH]: depth });
        const request = new Request(...(args as [Request]));
        request.headers.set(DEPTH, String(depth));
        return send(request);
      });
    };
    const method = (name: string | symbol) =>
      typeof name === "symbol" || name === "then"
        ? undefined
        : (...args: unknown[]) => invoke(name, args);
    return new Proxy({}, { get: (_, name) => method(name) });
  };
  return {
    idFromName: (name: string) => namespace.idFromName(name),
    get,
    getByName: (name: string) => get(namespace.idFromName(name)),
  };
}

function limitDatabase(database: D1Database, find: FindInvocation): object {
  return {
    prepare: (sql: string) => database.prepare(sql),
    batch(statements: D1PreparedStatement[]) {
      const send = () => database.batch(statements);
      return find()?.call("outside", send) ?? send();
    },
  };
}

/** Replaces the global `fetch`. A call holds its connection until the headers have come. */
export function limitFetch(find: FindInvocation): void {
  const real = globalThis.fetch;
  globalThis.fetch = (...args: Parameters<typeof fetch>) => {
    const send = () => real(...args);
    return find()?.call("outside", send) ?? send();
  };
}
