import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { built } from "./built.ts";
import { eventually, root } from "./child.ts";
import { tempFolder } from "./temp.ts";

// The Node that runs npm is the machine's own, where scripts get the newer one from node_modules.
export const usersNode = process.env.npm_node_execpath ?? process.execPath;

/** Each start of the command takes about a second, and a test makes several. */
export const SLOW = { timeout: 240_000 };

/** A folder with `files` in it, where the built command runs with the variables `env`. */
export function userFolder(files = {}, env = {}) {
  const folder = tempFolder();
  const write = (more) => {
    for (const [path, content] of Object.entries(more)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), content);
    }
  };
  write(files);

  /** A last argument that is an object has `input`, `env`, or `isTerminal`. */
  function start(...args) {
    const options = typeof args.at(-1) === "object" ? args.pop() : {};
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^MILLRACE_|^NO_COLOR$/.test(name),
    );
    const pretence = options.isTerminal
      ? ["--import", join(root, "test/fixtures/as-terminal.mjs")]
      : [];
    const child = spawn(usersNode, [...pretence, join(built, "dist/node/cli.js"), ...args], {
      cwd: folder,
      env: { ...Object.fromEntries(inherited), TERM: "xterm", ...env, ...options.env },
    });
    const running = { child, stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) {
      child[name].setEncoding("utf8").on("data", (text) => {
        running[name] += text;
      });
    }
    child.stdin.on("error", () => {}).end(options.input);
    const ended = once(child, "close").then(([code, signal]) => ({
      code: code ?? signal,
      stdout: running.stdout,
      stderr: running.stderr,
    }));
    onTestFinished(() => child.kill("SIGKILL") && ended);
    return Object.assign(running, {
      ended,
      prints: (pattern) =>
        eventually(() => expect(running.stdout + running.stderr).toMatch(pattern)),
    });
  }

  const run = (...args) => start(...args).ended;

  async function json(...args) {
    const { code, stdout, stderr } = await run("--json", ...args);
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  /** It must end with `code` and one line of error, with nothing on stdout. Gives that line. */
  async function refusal(code, ...args) {
    const ended = await run(...args);
    expect(ended).toEqual({ code, stdout: "", stderr: expect.stringMatching(/^error: .*\n$/) });
    expect(ended.stderr).not.toContain("not expected");
    return ended.stderr;
  }

  return { folder, write, start, run, json, refusal, path: (name) => join(folder, name) };
}
