import { number, relative } from "../../core/support/words.ts";
import { safeJson } from "./safe-text.ts";
import { type Line, type Part, type Tone, toned } from "./terminal.ts";

const STATE_TONES: Record<string, Tone> = {
  succeeded: "good",
  dead: "bad",
  failed: "bad",
  cancelled: "dim",
  paused: "warn",
};

export function state(name: string): Part {
  return toned(STATE_TONES[name], name);
}

export function fromNow(time: string | null | undefined): string {
  return time ? relative(time, Date.now()) : "";
}

export function moment(time: string | null | undefined): Line | undefined {
  return time ? [time.replace(/\.\d+Z$/, "Z"), toned("dim", ` (${fromNow(time)})`)] : undefined;
}

export function jsonLines(value: unknown): string[] {
  return safeJson(value, 2).split("\n");
}

export function section(heading: string, lines: Line[]): Line[] {
  if (lines.length === 0) return [];
  return ["", toned("bold", heading), ...lines.map((line) => ["  ", line].flat())];
}

const BAR_WIDTH = 24;

export function progressBar(label: string, done: number, total: number): string {
  const share = total > 0 ? Math.min(done / total, 1) : 0;
  const bar = "█".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "░");
  const counts = [done, total].map(number).join(" / ");
  return `${label} ${bar} ${Math.floor(share * 100)}%  ${counts}`;
}
