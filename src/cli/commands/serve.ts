import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { serve as listen, upgradeWebSocket } from "@hono/node-server";
import { WebSocketServer } from "ws";
import type { MillraceError } from "../../core/errors.ts";
import { MINUTE, SECOND } from "../../core/support/duration.ts";
import { Sleeper } from "../../core/support/sleeper.ts";
import { stopOnSignals } from "../../hosts/node/stop-signals.ts";
import { runtimeOf } from "../../mill.ts";
import type { Millrace } from "../../mill-types.ts";
import { celery } from "../../service/celery/index.ts";
import { createConnectApi } from "../../service/connect/hosts.ts";
import { createDashboard } from "../../service/dashboard/index.ts";
import { createApi } from "../../service/http/api.ts";
import { createSqsApi } from "../../service/sqs/api.ts";
import { CliError, usageError } from "../failure.ts";
import type { Session } from "../session.ts";
import { namesIn } from "../settings/known.ts";
import { locationOf } from "../settings/secrets.ts";
import { facts } from "../terminal/table.ts";
import { toned } from "../terminal/terminal.ts";
import type { RunFlags } from "./running.ts";
import { workUntilStopped } from "./work.ts";

const LISTEN_FAULTS: Record<string, string> = {
  EADDRINUSE: "the port is in use. Give another with --port",
  EACCES: "permission was denied. Give --port a number over 1023",
  EADDRNOTAVAIL: "this machine has no such address. Check --host",
  ENOTFOUND: "there is no such host. Check --host",
};
// How long responses in flight get at shutdown. Streams and long polls are then cut, and their
// clients reconnect.
const TIME_TO_ANSWER = SECOND;
// A client has nothing to send but a heartbeat, and by default 100 MiB would be gathered.
const LONGEST_SOCKET_MESSAGE = 4096;

export async function serve(
  session: Session,
  mill: Millrace,
  options: RunFlags & { cors?: string[] },
): Promise<void> {
  const settings = await session.settings();
  if (options.queue && !settings.module)
    throw usageError("--queue needs a module whose jobs to run.");
  const token = settings.token?.value ?? randomBytes(24).toString("base64url");
  const service = { mill, auth: { token } };
  const { cors } = options;
  const celeryQueues = namesIn(settings.celery?.value);
  const formats = Object.fromEntries(celeryQueues.map((queue) => [queue, celery()]));
  const app = createApi({ ...service, cors, upgradeWebSocket })
    .route("/", createConnectApi({ ...service, cors }))
    .route("/", createSqsApi({ ...service, formats, publicUrl: settings.publicUrl?.value }))
    .route("/dashboard", createDashboard(service))
    .get("/", (c) => c.redirect("/dashboard"));

  const [hostname, port] = [settings.host?.value, Number(settings.port?.value)];
  const sockets = new WebSocketServer({ noServer: true, maxPayload: LONGEST_SOCKET_MESSAGE });
  const server = listen({
    fetch: app.fetch,
    websocket: { server: sockets },
    hostname,
    port,
    // The adapter's own Request and Response are quicker, but a module's handlers must keep the standard ones.
    overrideGlobalObjects: !settings.module,
  }) as Server;
  await once(server, "listening").catch(({ code = "" }: NodeJS.ErrnoException) => {
    throw new CliError(
      "listen_failed",
      `Could not listen on ${hostname}:${port}: ${LISTEN_FAULTS[code] ?? code}.`,
    );
  });
  try {
    const location = locationOf(settings);
    const running = settings.module
      ? workUntilStopped(mill, location, options)
      : sweepUntilStopped(mill);
    announce(
      session,
      originOf(server.address() as AddressInfo),
      location,
      settings.token ? undefined : token,
      celeryQueues,
    );
    await running;
  } finally {
    for (const socket of sockets.clients) socket.close(1001);
    await once(server.close(), "close", { signal: AbortSignal.timeout(TIME_TO_ANSWER) }).catch(() =>
      server.closeAllConnections(),
    );
  }
}

function originOf({ address, port }: AddressInfo): string {
  const host = ["0.0.0.0", "::"].includes(address) ? "localhost" : address;
  return `http://${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/**
 * Prints the token only if it was generated for this run, since the user has no other way to learn
 * it.
 */
function announce(
  { terminal }: Session,
  url: string,
  store: string,
  token: string | undefined,
  celeryQueues: string[],
): void {
  const [dashboard, metrics] = [`${url}/dashboard`, `${url}/metrics`];
  terminal.show(
    { url, sqs: url, celeryQueues, dashboard, metrics, store, token },
    facts([
      ["API", [url, toned("dim", `  (reference at ${url}/docs)`)]],
      [
        "SQS",
        [url, toned("dim", '  (the access key id is "token", and the secret key is the token)')],
      ],
      ["Celery queues", celeryQueues.join(", ") || undefined],
      ["Dashboard", dashboard],
      ["Metrics", metrics],
      ["Database", store],
      [
        "Token",
        token && [token, toned("dim", "  (made for this run; set MILLRACE_TOKEN to keep one)")],
      ],
    ]),
  );
}

async function sweepUntilStopped(mill: Millrace): Promise<void> {
  const runtime = runtimeOf(mill);
  const sleeper = new Sleeper(runtime.clock);
  let isStopped = false;
  const stop = (): void => {
    isStopped = true;
    sleeper.wake();
  };
  stopOnSignals(runtime, { stop }, 0);
  const { clock, forwarder } = runtime;
  for (let sweepAt = 0; !isStopped; ) {
    if (clock.now() >= sweepAt) {
      const report = await mill.sweep().catch((error: MillraceError) => runtime.reportError(error));
      sweepAt = clock.now() + (report?.more ? SECOND : MINUTE);
    }
    const pause = (await forwarder?.poll()) ?? Infinity;
    if (!isStopped) await sleeper.until(Math.min(sweepAt, clock.now() + pause));
    sleeper.dispose();
  }
}
