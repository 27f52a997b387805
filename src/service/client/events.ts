// Reads the service's server-sent events, whose lines end in "\n" and whose data is one line.
import type { Clock } from "../../core/support/clock.ts";
import { HEARTBEAT } from "../heartbeat.ts";

export interface ReceivedEvent {
  event?: string;
  id?: string;
  data?: string;
}

// A connection can die with no word from the network.
const LONGEST_SILENCE = 3 * HEARTBEAT;

export async function* readUntilCut(
  body: ReadableStream<Uint8Array> | undefined,
  clock: Clock,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array, void> {
  const reader = body?.getReader();
  const close = (): void => void reader?.cancel().catch(() => {});
  signal?.addEventListener("abort", close);
  try {
    while (reader && !signal?.aborted) {
      const cancelTimer = clock.setTimer(LONGEST_SILENCE, close);
      const piece = await reader.read().catch(() => undefined);
      cancelTimer();
      if (!piece?.value) return;
      yield piece.value;
    }
  } finally {
    signal?.removeEventListener("abort", close);
    close();
  }
}

/** An event that a cut left unfinished is dropped. A heartbeat is an event with no fields. */
export async function* parseEvents(
  pieces: AsyncIterable<Uint8Array>,
): AsyncGenerator<ReceivedEvent, void> {
  const decoder = new TextDecoder();
  let event: Record<string, string> = {};
  let unfinished = "";
  for await (const piece of pieces) {
    const lines = decoder.decode(piece, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() as string;
    for (const line of lines) {
      const [, name, value = ""] = /^(event|id|data): ?(.*?)\r?$/s.exec(line) ?? [];
      if (name) event[name] = value;
      if (line !== "" && line !== "\r") continue;
      yield event;
      event = {};
    }
  }
}
