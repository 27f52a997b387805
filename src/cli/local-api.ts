// Runs the REST API in this process, for commands that are pointed at a database.
import process from "node:process";
import type { Millrace } from "../mill-types.ts";
import { Transport } from "../service/client/transport.ts";
import { createApi } from "../service/http/api.ts";
import { ApiClient } from "./api.ts";
import { explainStoreError } from "./database.ts";
import type { CliSettings } from "./settings/layers.ts";
import { locationOf } from "./settings/secrets.ts";

/** Opens no port. Retries and time limits are in effect off, since the store has its own. */
export function localApi(mill: Millrace, settings: CliSettings): ApiClient {
  const token = crypto.randomUUID();
  const user = (process.env.USER ?? process.env.USERNAME ?? "").replace(/[^\w.@-]/g, "");
  const name = `cli ${user.slice(0, 64)}`.trim();
  const app = createApi({
    mill,
    auth: { tokens: [{ token, name, scopes: ["admin"] }] },
    timeout: "1d",
    bodyLimit: 2 ** 30,
  });
  const transport = new Transport({
    url: "http://localhost",
    token,
    fetch: async (url, init) => app.request(url, init),
    retries: 0,
    timeout: "1d",
  });
  return new ApiClient(locationOf(settings), transport, (error) =>
    explainStoreError(error, settings),
  );
}
