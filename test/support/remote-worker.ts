import { createWorkerClient } from "millrace/client";
import { apiOf } from "./api.ts";
import { world } from "./world.ts";

/** A service whose store calls are recorded, and a worker's client that reaches it with no socket. */
export function remoteService(config, { auth } = {}) {
  const { mill: open, intercepted, ...rest } = world();
  const calls = [];
  const hooks = { before: undefined, after: undefined };
  const mill = intercepted(async (operation, request, proceed) => {
    calls.push(operation);
    await hooks.before?.(operation, request);
    const reply = await proceed();
    return (await hooks.after?.(operation, reply)) ?? reply;
  }, config);
  const api = apiOf(mill, auth && { auth });
  const as = (token) =>
    createWorkerClient({
      url: "http://service",
      token,
      retries: 0,
      fetch: async (url, init) => api.app.request(url, init),
    });
  const worker = as("owner");
  const claim = async (options) => (await worker.claim("remote", { wait: 0, ...options }))[0];
  /** The store calls that `act` makes. */
  const callsOf = async (act) => {
    calls.length = 0;
    await act();
    return [...calls];
  };
  return { ...rest, mill, open, api, as, worker, claim, calls, callsOf, hooks };
}
