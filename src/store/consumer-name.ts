// How a consumer is named in a store's metrics.
import { newToken } from "../core/job/id.ts";

/** Something that has lately taken a queue's jobs, or renewed its lease on them. */
export interface ActiveConsumer {
  id: string;
  kind: "drain" | "remote";
  seenAt: Date;
}

let processId: string | undefined;

/** As the store knows it. Drains and mills come and go, so by default a process is one consumer. */
export function consumerName(kind: ActiveConsumer["kind"], id?: string): string {
  // Made late, because a Worker may not use randomness as it loads.
  processId ??= newToken().slice(0, 8);
  return `${kind} ${id ?? processId}`;
}

export function toConsumer({ name, seenAt }: { name: string; seenAt: number }): ActiveConsumer {
  const kind = name.startsWith("remote ") ? "remote" : "drain";
  return { id: name.slice(name.indexOf(" ") + 1), kind, seenAt: new Date(seenAt) };
}
