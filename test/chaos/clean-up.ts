import { chmodSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";

/** Each ends one process that this run started. */
export const killers = new Set<() => void>();

/** However the run ends, its processes and its temporary files go with it. */
export function cleanUpAtExit(): void {
  const root = mkdtempSync(join(tmpdir(), "millrace-chaos-"));
  // Postgres may run as another user.
  chmodSync(root, 0o755);
  process.env.TMPDIR = root;
  const cleanUp = (): void => {
    for (const kill of killers) kill();
    // It stops short, with no error, when a dying Postgres removes a file first.
    for (let tries = 0; tries < 10 && existsSync(root); tries++) {
      rmSync(root, { recursive: true, force: true, maxRetries: 10 });
    }
  };
  process.on("exit", cleanUp);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      cleanUp();
      process.removeAllListeners(signal);
      process.kill(process.pid, signal);
    });
  }
}
