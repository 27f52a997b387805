import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export interface DevServer {
  url: string;
  /** Resolves when wrangler has ended, for whatever reason. */
  ended: Promise<unknown>;
  /** Passes on whatever wrangler and the Worker print from now on. */
  showLogs(): void;
  stop(): Promise<void>;
}

const root = new URL("..", import.meta.url);
const wrangler = fileURLToPath(new URL("node_modules/wrangler/bin/wrangler.js", root).href);

async function freePort(preferred: number): Promise<number> {
  const server = createServer().listen(preferred, "127.0.0.1");
  try {
    await once(server, "listening");
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort(0);
  }
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Runs `wrangler dev` on loopback, and resolves once it answers. */
export async function startWranglerDev(token: string): Promise<DevServer> {
  const port = await freePort(8787);
  const url = `http://127.0.0.1:${port}`;
  const args = ["dev", "--ip", "127.0.0.1", "--port", `${port}`, "--inspector-port", "0"];
  const child = spawn(process.execPath, [wrangler, ...args, "--var", `MILLRACE_TOKEN:${token}`], {
    cwd: fileURLToPath(root.href),
    stdio: ["ignore", "pipe", "pipe"],
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false", ...process.env },
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output = (output + chunk).slice(-10_000);
    });
  }
  const showLogs = (): void => {
    child.stdout.pipe(process.stdout);
    child.stderr.pipe(process.stderr);
  };
  const ended = once(child, "exit");
  const stop = async (): Promise<void> => {
    child.kill();
    await ended;
  };
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, () => void stop().then(() => process.exit()));
  }

  for (const deadline = Date.now() + 90_000; Date.now() < deadline && child.exitCode === null; ) {
    const reply = await fetch(url, { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
    if (reply) return { url, ended, showLogs, stop };
    await sleep(200);
  }
  await stop();
  throw new Error(`wrangler dev did not start:\n${output}`);
}
