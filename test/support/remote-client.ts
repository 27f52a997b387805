import { createClient } from "millrace/client";
import { apiOf } from "./api.ts";

/** A client of the mill's API, with no socket. `wire` stands between them, and may spoil a response. */
export function clientOf(mill, { wire = (send) => send(), ...options } = {}) {
  const { app } = apiOf(mill);
  const fetch = async (url, init) => wire(() => app.request(url, init), url);
  return createClient({ url: "http://service", token: "owner", fetch, ...options });
}

/** Moves the clock until `work` settles. */
export async function during(clock, work, step = "1s") {
  let isDone = false;
  const settled = work.finally(() => {
    isDone = true;
  });
  settled.catch(() => {});
  for (let steps = 0; !isDone && steps < 5000; steps++) await clock.advance(step);
  return settled;
}
