import process from "node:process";
import { createLogger, type LogFields, type Logger } from "../../core/support/log.ts";
import { NOT_DRAINED } from "../../hosts/served-queues.ts";
import { safeJson } from "./safe-text.ts";
import { usersStack } from "./stack.ts";
import { type Terminal, type Tone, toned } from "./terminal.ts";

/**
 * `"faults"` is for commands that report their own errors: it logs only the warnings and errors
 * that they would miss.
 */
export type LogStyle = "faults" | "usual" | "verbose";

const TONES: Record<keyof Logger, Tone | undefined> = {
  debug: "dim",
  info: undefined,
  warn: "warn",
  error: "bad",
};

// Replaces the library's message, which names an option where the CLI has a flag.
const NAME_THE_QUEUE =
  "This queue has ready jobs that this command does not drain, since the module has no job on it. To run them, name it with --queue.";

/** Writes to stderr: a line of JSON for a collector, or a readable one in a terminal. */
export function terminalLog(terminal: Terminal, style: LogStyle): Logger {
  return createLogger((level, original, given = {}) => {
    const message = given.code === NOT_DRAINED ? NAME_THE_QUEUE : original;
    if (level === "debug" && style !== "verbose") return;
    const isReported = given.requestId !== undefined && given.code !== "internal";
    if (style === "faults" && (level === "info" || isReported)) return;
    const { stack, ...rest } = plain(given);
    const isTrimmed = typeof stack === "string" && !process.env.MILLRACE_DEBUG;
    const fields = { ...rest, stack: isTrimmed ? usersStack(stack).join("\n") : stack };
    const time = new Date();
    if (terminal.isJson || !process.stderr.isTTY) {
      return terminal.note(safeJson({ time, level, message, ...fields }));
    }
    const details = Object.entries(style === "verbose" ? fields : rest)
      .filter(([, value]) => value !== undefined)
      .map(
        ([name, value]) =>
          ` ${name}=${/^[\w.:~/-]+$/.test(String(value)) ? value : safeJson(value)}`,
      );
    terminal.note([
      toned("dim", `${time.toTimeString().slice(0, 8)} `),
      toned(TONES[level], `${level.padEnd(5)} `),
      message,
      toned("dim", details.join("")),
    ]);
  });
}

function plain(fields: LogFields): LogFields {
  const readable = (_key: string, value: unknown): unknown =>
    value instanceof Error || typeof value === "bigint" ? String(value) : value;
  try {
    return JSON.parse(JSON.stringify(fields, readable));
  } catch {
    return { fields: "not shown, since JSON cannot hold them" };
  }
}
