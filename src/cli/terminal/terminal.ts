import process from "node:process";
import { fileError } from "../failure.ts";
import { safeJson, safeText } from "./safe-text.ts";

const TONES = { bold: 1, dim: 2, bad: 31, good: 32, warn: 33 };

export type Tone = keyof typeof TONES;
export type Part = string | { text: string; tone: Tone | undefined };
export type Line = Part | Part[];

export const toned = (tone: Tone | undefined, text: string): Part => ({ text, tone });
export const textOf = (part: Part): string => (typeof part === "string" ? part : part.text);

const ERASE_LINE = "\r\x1b[K";

/** All output goes through here, so no text reaches the terminal unescaped. Results go to stdout, and the rest to stderr. */
export class Terminal {
  readonly #isJson: () => boolean;
  #fault: NodeJS.ErrnoException | undefined;
  #hasProgress = false;

  constructor(isJson: () => boolean) {
    this.#isJson = isJson;
    process.stdout.on("error", (error) => {
      this.#fault ??= error;
    });
    process.stderr.on("error", () => {});
  }

  get isJson(): boolean {
    return this.#isJson();
  }

  /** Whether stdout has failed or closed, as when piped to `head`. */
  get isClosed(): boolean {
    return this.#fault !== undefined;
  }

  /** A command's result: the value for a script, or the lines for a person. */
  show(value: unknown, lines: Line[]): void {
    if (this.isJson) void this.write(`${safeJson(value)}\n`);
    else void this.print(lines);
  }

  print(lines: Line[]): Promise<void> {
    return this.write(lines.map((line) => `${render(line, process.stdout)}\n`).join(""));
  }

  /** Writes already escaped text to stdout. Resolves once it has been flushed. */
  write(text: string): Promise<void> {
    if (process.stdout.isTTY) this.progress(undefined);
    return new Promise((resolve) => {
      if (this.#fault) return resolve();
      process.stdout.write(text, (error) => {
        this.#fault ??= error ?? undefined;
        resolve();
      });
    });
  }

  note(line: Line): void {
    this.progress(undefined);
    process.stderr.write(`${render(line, process.stderr)}\n`);
  }

  /** A note for people only: omitted with --json. */
  aside(text: string): void {
    if (!this.isJson) this.note(toned("dim", text));
  }

  warn(text: string): void {
    this.note([toned("warn", "warning: "), text]);
  }

  error(code: string, message: string): void {
    this.note(
      this.isJson ? safeJson({ error: { code, message } }) : [toned("bad", "error: "), message],
    );
  }

  /**
   * Replaces the progress line, or erases it for `undefined`. Does nothing unless stderr is a
   * terminal.
   */
  progress(text: string | undefined): void {
    if (!isLive(process.stderr) || (text === undefined && !this.#hasProgress)) return;
    this.#hasProgress = text !== undefined;
    process.stderr.write(
      ERASE_LINE + safeText(text ?? "").slice(0, (process.stderr.columns || 80) - 1),
    );
  }

  /**
   * Waits for all output. Returns the error if a write failed, unless the reader just closed the
   * pipe.
   */
  async flush(): Promise<unknown> {
    this.progress(undefined);
    await this.write("");
    await new Promise((resolve) => process.stderr.write("", resolve));
    return this.#fault?.code === "EPIPE" ? undefined : fileError(this.#fault, "write the output");
  }
}

function isLive(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

function render(line: Line, stream: NodeJS.WriteStream): string {
  const hasColour = isLive(stream) && !process.env.NO_COLOR;
  const paint = (part: Part): string => {
    const text = safeText(textOf(part));
    const tone = hasColour && typeof part !== "string" && part.tone;
    return tone ? `\x1b[${TONES[tone]}m${text}\x1b[0m` : text;
  };
  return [line].flat().map(paint).join("");
}
