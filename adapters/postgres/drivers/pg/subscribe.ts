// Receives wake-up and cancellation notifications through LISTEN.

import type pg from "pg";
import type { MillraceError } from "../../../../src/core/errors.ts";
import { systemClock, within } from "../../../../src/core/support/clock.ts";
import type { Listener, Subscription } from "../../../../src/store/waking.ts";
import type { Query } from "../../driver.ts";

// Other payloads are queue names, and no queue name can look like these.
const PROBE = "~probe";
const CANCELLED = "cancelled ";
const PROBE_TIME_LIMIT = 3000;

interface Connections {
  /** Listens. The subscription opens and closes it. */
  client: pg.Client;
  /** Runs on any other connection. */
  query: Query;
  translate(error: unknown): MillraceError;
}

export async function subscribe(
  { client, query, translate }: Connections,
  channel: string,
  listener: Listener,
): Promise<Subscription> {
  let isLive = false;
  let earlyFault: Error | undefined;
  const close = async (): Promise<void> => {
    isLive = false;
    // end() never resolves on a hung connection, so destroy the socket after a second.
    await within(systemClock, 1000, client.end(), () => client.connection.stream.destroy());
  };
  client.on("error", (cause) => {
    earlyFault = cause;
    if (!isLive) return;
    void close();
    listener.onLost(translate(cause));
  });
  const probeArrived = new Promise<void>((resolve) => {
    client.on("notification", ({ payload = "" }) => {
      if (payload === PROBE) resolve();
      else if (payload.startsWith(CANCELLED)) listener.onCancel(payload.slice(CANCELLED.length));
      else listener.onWake(payload);
    });
  });
  // A pooler in transaction mode accepts LISTEN but delivers nothing, so send a test notification.
  const listenAndProbe = async (): Promise<void> => {
    await client.query(`LISTEN "${channel}"`);
    await query({ sql: "SELECT pg_notify($1, $2)", params: [channel, PROBE] });
    await probeArrived;
  };
  try {
    await client.connect();
    await within(systemClock, PROBE_TIME_LIMIT, listenAndProbe(), () => {
      throw new Error("a test notification did not arrive, as happens behind a pooler");
    });
    if (earlyFault) throw earlyFault;
  } catch (error) {
    await close();
    throw error;
  }
  isLive = true;
  return { close };
}
