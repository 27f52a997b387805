// Runs many Workers in one workerd, each in an isolate of its own, and counts the CPU that a request takes.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout } from "node:timers/promises";

export interface Isolate {
  name: string;
  script: Uint8Array;
  /** The Worker whose objects it calls, which may be itself. */
  objectsIn: string;
}

export interface Isolates extends AsyncDisposable {
  /** The milliseconds of CPU that workerd's main thread spends on one request to this Worker. */
  cpuOfRequest(name: string): Promise<number>;
}

export const canCountCpu = (): boolean => existsSync("/proc/self/schedstat");

function serviceOf({ name, objectsIn }: Isolate): string {
  const binding = (variable: string, className: string): string =>
    `(name = "${variable}", durableObjectNamespace = (className = "${className}", serviceName = "${objectsIn}"))`;
  const namespace = (className: string): string =>
    `(className = "${className}", uniqueKey = "${name}-${className}", enableSql = true)`;
  const objects = `durableObjectStorage = (localDisk = "disk"),
    durableObjectNamespaces = [${namespace("MillraceStore")}, ${namespace("MillraceConsumer")}],`;
  return `(name = "${name}", worker = (
    modules = [(name = "main.mjs", esModule = embed "${name}.mjs")],
    compatibilityDate = "2026-12-01",
    ${objectsIn === name ? objects : ""}
    bindings = [${binding("MILLRACE_STORE", "MillraceStore")}, ${binding("MILLRACE_CONSUMER", "MillraceConsumer")}],
  ))`;
}

function configOf(isolates: readonly Isolate[]): string {
  const socketOf = ({ name }: Isolate): string =>
    `(name = "${name}", address = "127.0.0.1:0", http = (), service = "${name}")`;
  return `using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [
      (name = "disk", disk = (writable = true)),
      (name = "internet", network = (allow = [])),
      ${isolates.map(serviceOf).join(",\n")}
    ],
    sockets = [${isolates.map(socketOf).join(",\n")}],
  );`;
}

export async function startIsolates(isolates: readonly Isolate[]): Promise<Isolates> {
  const cwd = mkdtempSync(join(tmpdir(), "millrace-isolates-"));
  for (const { name, script } of isolates) writeFileSync(join(cwd, `${name}.mjs`), script);
  writeFileSync(join(cwd, "config.capnp"), configOf(isolates));
  const workerd = spawn(
    createRequire(import.meta.url)("workerd").default,
    ["serve", "config.capnp", "--directory-path", "disk=.", "--control-fd", "3"],
    { cwd, stdio: ["ignore", "inherit", "inherit", "pipe"] },
  );
  const exited = once(workerd, "exit");
  const ports = new Map<string, number>();
  for await (const line of createInterface(workerd.stdio[3] as Readable)) {
    const { event, socket, port } = JSON.parse(line);
    if (event === "listen" && ports.set(socket, port).size === isolates.length) break;
  }
  if (ports.size < isolates.length) throw new Error("workerd did not start.");

  async function cpuSoFar(): Promise<number> {
    // Linux brings the count up to date when the thread stops running.
    await setTimeout(2);
    return Number.parseInt(readFileSync(`/proc/${workerd.pid}/schedstat`, "utf8"), 10) / 1e6;
  }
  return {
    async cpuOfRequest(name) {
      const before = await cpuSoFar();
      const reply = await fetch(`http://127.0.0.1:${ports.get(name)}`, {
        method: "POST",
        body: "hello",
      });
      const text = await reply.text();
      if (!reply.ok) throw new Error(`The Worker ${name} failed: ${text}`);
      return (await cpuSoFar()) - before;
    },
    async [Symbol.asyncDispose]() {
      workerd.kill("SIGKILL");
      await exited;
    },
  };
}
