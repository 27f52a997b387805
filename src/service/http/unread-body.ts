// workerd closes the connection if it answers before the body has come. A client that is still
// writing then reports a broken connection in place of the answer, so the rest is read first.
import type { Context } from "hono";
import { DEFAULT_BODY_LIMIT } from "./limits.ts";

const LONGEST_WAIT = 1000;

/** Does nothing if something has begun to read the body. */
export async function discardUnreadBody({ req: { method, raw } }: Context): Promise<void> {
  if (method === "GET" || raw.bodyUsed || !raw.body || raw.body.locked) return;
  await discardBody(raw.body);
}

/** Reads only so much, and for only so long. Never rejects. */
export function discardBody(body: AsyncIterable<Uint8Array>): Promise<void> {
  return new Promise((resolve) => {
    let room = DEFAULT_BODY_LIMIT;
    const stop = (): void => {
      room = -1;
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(stop, LONGEST_WAIT);
    const read = async (): Promise<void> => {
      for await (const bytes of body) {
        room -= bytes.length;
        if (room < 0) return;
      }
    };
    read().then(stop, stop);
  });
}
