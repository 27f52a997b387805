import { fork } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const TIME_LIMIT = 10 * 60_000;

/**
 * Calls the default export of `bench/trials/<trial>.ts` in a new process, so that no trial inherits
 * another's heap or compiled code.
 */
export function inChild<Trial extends (argument: never) => Promise<unknown>>(
  trial: string,
  argument: Parameters<Trial>[0],
): ReturnType<Trial> {
  const child = fork(fileURLToPath(import.meta.url), [trial, JSON.stringify(argument)], {
    execArgv: [...process.execArgv, "--expose-gc"],
    timeout: TIME_LIMIT,
  });
  let result: unknown;
  child.on("message", (message) => {
    result = message;
  });
  return new Promise((resolve, reject) =>
    child.on("close", (code, signal) => {
      if (code === 0 && result) return resolve(result);
      const { contender = "millrace" } = argument as { contender?: string };
      const why = child.killed ? "ran out of time" : `ended with ${signal ?? `exit code ${code}`}`;
      reject(new Error(`The ${trial} trial of ${contender} ${why}.`));
    }),
  ) as ReturnType<Trial>;
}

if (import.meta.main) {
  const [trial, argument] = process.argv.slice(2) as [string, string];
  const { default: run } = await import(`../trials/${trial}.ts`);
  process.send?.(await run(JSON.parse(argument)), () => process.exit(0));
}
