// Lets a test call a program in another process as if it were a local mill.
import { WRITTEN_AT } from "../formats/jobs.ts";

/** The time at one database. It goes with every call, so all of its programs agree on it. */
export const newTime = () => ({ now: WRITTEN_AT });

export function remoteProgram(send, time, path: string[] = []) {
  return new Proxy(() => {}, {
    // Without `then`, it can be returned from an async function.
    get: (_, key: string) =>
      key === "then" ? undefined : remoteProgram(send, time, [...path, key]),
    async apply(_, __, args) {
      const { value, error, now } = await send({ path, args, now: time.now });
      if (error) throw new Error(`${path.join(".")}() failed: ${error}`);
      time.now = now;
      return value;
    },
  });
}
