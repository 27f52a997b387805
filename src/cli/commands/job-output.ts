// The commands that print or follow a job's output and its kept logs.
import type { Command } from "commander";
import { resultOf } from "../../admin/result.ts";
import type { LogChunk, OutputChunk } from "../../core/job/stream-types.ts";
import type { Sent } from "../../core/support/sent.ts";
import { jobPath } from "../api.ts";
import { examples, offset } from "../arguments.ts";
import type { Session } from "../session.ts";
import { safeJson, safeLines } from "../terminal/safe-text.ts";
import { type Line, type Terminal, type Tone, toned } from "../terminal/terminal.ts";

interface ReadFlags {
  follow?: true;
  after?: number;
}

const LEVEL_TONES: Record<string, Tone> = { debug: "dim", warn: "warn", error: "bad" };

export function addJobOutput(jobs: Command, session: Session): void {
  const add = (name: string, description: string): Command =>
    jobs
      .command(name)
      .description(description)
      .argument("<id>")
      .option("-f, --follow", "go on until the job ends, and fail if it does")
      .option("--after <offset>", "only the chunks after this one", offset);
  examples(
    add("output", "print what a job has emitted").action((id: string, flags: ReadFlags) =>
      printOutput(session, id, flags),
    ),
    'millrace jobs output "$ID" --follow',
    'millrace jobs output "$ID" --json | jq .value',
  );
  add("logs", "print a job's kept logs").action((id: string, flags: ReadFlags) =>
    printLogs(session, id, flags),
  );
}

/** Gives `print` each chunk, or prints it as JSON. Throws if a job that it follows does not succeed. */
async function eachChunk<Chunk>(
  session: Session,
  path: string,
  { follow, after }: ReadFlags,
  print: (chunk: Chunk) => unknown,
): Promise<number> {
  const api = await session.api();
  const { terminal } = session;
  let count = 0;
  const ended = await api.read<Chunk>({ path, after, follow: follow === true }, async (chunk) => {
    count++;
    await (terminal.isJson ? terminal.write(`${safeJson(chunk)}\n`) : print(chunk));
    return !terminal.isClosed;
  });
  if (follow && ended) resultOf(ended, 0);
  return count;
}

async function printOutput(session: Session, id: string, flags: ReadFlags): Promise<void> {
  const writer = new OutputWriter(session.terminal);
  // When it is not following, it can wait, and leave out what was started over.
  let kept: OutputChunk[] = [];
  const keep = (chunk: OutputChunk): void => {
    if (chunk.startsOver) kept = kept.filter(({ part }) => part !== chunk.part);
    kept.push(chunk);
  };
  const path = `${jobPath(id)}/output`;
  try {
    const print = flags.follow ? (chunk: OutputChunk) => writer.write(chunk) : keep;
    if ((await eachChunk(session, path, flags, print)) === 0) session.terminal.aside("No output.");
  } finally {
    for (const chunk of kept) await writer.write({ ...chunk, startsOver: undefined });
    await writer.endLine();
  }
}

async function printLogs(session: Session, id: string, flags: ReadFlags): Promise<void> {
  const { terminal } = session;
  const print = (chunk: Sent<LogChunk>): Promise<void> => terminal.print([logLine(chunk)]);
  if ((await eachChunk(session, `${jobPath(id)}/logs`, flags, print)) === 0) {
    terminal.aside("No logs. They are kept only with keepLogs: true, on the job or the mill.");
  }
}

function logLine({ value: { at, level, message, fields = {} }, attempt }: Sent<LogChunk>): Line {
  const details = Object.entries({ attempt, ...fields }).map(
    ([name, value]) => ` ${name}=${JSON.stringify(value)}`,
  );
  return [
    toned("dim", `${new Date(at).toISOString()} `),
    toned(LEVEL_TONES[level], level.padEnd(6)),
    message,
    toned("dim", details.join("")),
  ];
}

/** Joins pieces of text, as a model's tokens need, and gives any other value a line of JSON. */
class OutputWriter {
  readonly #terminal: Terminal;
  #isInLine = false;
  /** The first half of a character whose second may begin the next chunk. */
  #held = "";

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  async write({ value, startsOver, step, attempt }: OutputChunk): Promise<void> {
    if (startsOver || typeof value !== "string") await this.endLine();
    if (startsOver) {
      const what = step === undefined ? `The job, on attempt ${attempt},` : `Step ${step}`;
      this.#terminal.warn(`${what} starts over. What follows replaces what it gave before.`);
    }
    if (typeof value !== "string") return this.#terminal.write(`${safeJson(value)}\n`);
    const text = this.#held + value;
    this.#held = /[\ud800-\udbff]$/.exec(text)?.[0] ?? "";
    if (text !== "") this.#isInLine = !text.endsWith("\n");
    return this.#terminal.write(safeLines(text.slice(0, text.length - this.#held.length)));
  }

  async endLine(): Promise<void> {
    if (this.#isInLine) await this.#terminal.write(`${safeLines(this.#held)}\n`);
    this.#isInLine = false;
    this.#held = "";
  }
}
