import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { freePort, startPostgres } from "../../scripts/postgres-server.ts";
import { runSql } from "./sql.ts";

/** An empty database that syncs every commit to disk, and is removed when disposed of. */
export interface Database extends AsyncDisposable {
  /** A URL, or a file's path. */
  url: string;
}

/** Puts every temporary file of this run in one folder, which goes even after Ctrl-C. */
export function confineTempFiles(): void {
  const root = newFolder();
  // Postgres may run as another user.
  chmodSync(root, 0o755);
  process.env.TMPDIR = root;
  process.on("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
  // The servers get the signal too, and need a moment to stop.
  process.once("SIGINT", () => setTimeout(() => process.exit(130), 2000));
}

export interface Postgres extends AsyncDisposable {
  create(): Promise<Database>;
}

export async function postgresServer(): Promise<Postgres> {
  const { url, stop } = await startPostgres({ fsync: true });
  let count = 0;
  return {
    async create() {
      const name = `bench_${count++}`;
      await runSql(url, `CREATE DATABASE ${name}`);
      await runSql(url, "CHECKPOINT");
      return {
        url: Object.assign(new URL(url), { pathname: `/${name}` }).href,
        [Symbol.asyncDispose]: async () =>
          void (await runSql(url, `DROP DATABASE ${name} WITH (FORCE)`)),
      };
    },
    [Symbol.asyncDispose]: stop,
  };
}

const newFolder = (): string => mkdtempSync(join(tmpdir(), "millrace-bench-"));

export async function sqliteFile(): Promise<Database> {
  const folder = newFolder();
  return {
    url: join(folder, "jobs.db"),
    [Symbol.asyncDispose]: () => rm(folder, { recursive: true }),
  };
}

export function hasRedis(): boolean {
  return spawnSync("redis-server", ["--version"]).status === 0;
}

export async function redisServer(): Promise<Database> {
  const [dir, port] = [newFolder(), String(await freePort())];
  const settings = {
    bind: "127.0.0.1",
    port,
    dir,
    save: "",
    appendonly: "yes",
    appendfsync: "always",
  };
  const args = Object.entries(settings).flatMap(([key, value]) => [`--${key}`, value]);
  const server = spawn("redis-server", args, { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(server, "exit");
  await new Promise<void>((resolve, reject) => {
    server.stdout.on("data", (line) => /Ready to accept/.test(line) && resolve());
    void exited.then(() => reject(new Error("redis-server did not start.")));
  });
  return {
    url: `redis://127.0.0.1:${port}`,
    async [Symbol.asyncDispose]() {
      server.kill();
      await exited;
      await rm(dir, { recursive: true });
    },
  };
}
