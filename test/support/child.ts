import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished, vi } from "vitest";

export const root = fileURLToPath(new URL("../..", import.meta.url));

export const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 20 });

/** Runs Node in a process group of its own, which is ended with the test. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, args, { cwd: root, detached: true, ...options });
  const handle = {
    child,
    output: "",
    exited: once(child, "close").then(([code, signal]) => code ?? signal),
    async killGroup() {
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
      await handle.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      handle.output += chunk;
    });
  }
  onTestFinished(handle.killGroup);
  return handle;
}
