import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import type { Readable } from "node:stream";
import type { Version } from "./app/deploy.ts";
import type { Orders } from "./app/orders.ts";
import { killers } from "./clean-up.ts";

export interface Launch {
  command: string;
  args: string[];
  env?: Record<string, string>;
  /** An open file, which becomes its standard output. */
  ledger: number;
}

export type Answer<Name extends keyof Orders> = Awaited<ReturnType<Orders[Name]>>;

const ORDER_TIME_LIMIT = 60_000;

let launches = 0;

/** A place for one process under test, which is filled again after a kill. */
export class Member {
  /** Of the present process, as the ledger knows it. */
  name = "";
  /** Set if a process has ended without being told to. */
  mishap: string | undefined;
  /** Of the code that its next process runs. */
  version: Version = "old";
  readonly role: string;
  readonly #launch: Launch;
  #child: ChildProcess | undefined;
  #port: number | undefined;

  constructor(role: string, launch: Launch) {
    this.role = role;
    this.#launch = launch;
  }

  async start(extraEnv: Record<string, string> = {}): Promise<this> {
    const { command, args, env, ledger } = this.#launch;
    const name = `${this.role} ${++launches}`;
    const child = spawn(command, args, {
      env: { ...process.env, ...env, ...extraEnv, CHAOS_NAME: name, CHAOS_VERSION: this.version },
      stdio: ["pipe", ledger, "pipe", "pipe"],
    });
    this.name = name;
    this.#child = child;
    const kill = (): boolean => child.kill("SIGKILL");
    killers.add(kill);
    let said = "";
    child.stderr?.on("data", (chunk) => {
      said = (said + chunk).slice(-2000);
    });
    const ended = once(child, "close").then(([code, signal]) => {
      killers.delete(kill);
      if (this.#child === child) this.mishap = `${name} ended with ${signal ?? code}. ${said}`;
      throw new Error(this.mishap);
    });
    const [line] = await Promise.race([once(child.stdio[3] as Readable, "data"), ended]);
    this.#port = JSON.parse(String(line)).port;
    return this;
  }

  async kill(): Promise<void> {
    const child = this.#child;
    this.#child = undefined;
    this.#port = undefined;
    if (child?.kill("SIGKILL")) await once(child, "close");
  }

  signal(name: "SIGSTOP" | "SIGCONT"): void {
    this.#child?.kill(name);
  }

  async ask<Name extends keyof Orders>(
    order: Name,
    argument?: Parameters<Orders[Name]>[1],
    version = this.version,
  ): Promise<Answer<Name>> {
    if (this.#port === undefined || this.mishap) throw new Error(`${this.name} is down.`);
    const reply = await fetch(`http://127.0.0.1:${this.#port}/${order}?version=${version}`, {
      method: "POST",
      body: JSON.stringify(argument ?? null),
      signal: AbortSignal.timeout(ORDER_TIME_LIMIT),
    });
    if (!reply.ok) throw new Error(await reply.text());
    return (await reply.json()) as Answer<Name>;
  }
}
