// Who listens for what. Each shard has a channel for each job, named by its id, one for each stream,
// and the two below.
import { rotateRandomly } from "../../core/support/slices.ts";
import { PIECE_SIZE, type StreamNews } from "../../store/streams.ts";

/** Heard by remote workers that wait for a job. */
export const WORK = "work";
/** Carries the ids of jobs that have left their remote workers, as JSON. */
export const SETTLED = "settled";

export interface Notice {
  shard: string;
  /** Jobs whose state or progress may have changed. */
  changed?: readonly string[];
  /** They are no longer running. */
  areSettled?: boolean;
  /** A job may be ready, or due sooner than was known. */
  hasWork?: boolean;
  news?: StreamNews;
}

const STREAM = "stream ";

/** Carries each new piece of the stream as JSON, or an empty message if it has to be read. */
export function channelOfStream(stream: string): string {
  return STREAM + stream;
}

export function isStreamChannel(channel: string): boolean {
  return channel.startsWith(STREAM);
}

/** How a host carries notices between processes. */
export interface Relay {
  notify(notice: Notice): Promise<void>;
  /**
   * Resolves to a function that unsubscribes. A job's channel carries its updates as JSON, starting
   * with the present one.
   */
  subscribe(
    shard: string,
    channel: string,
    onMessage: (message: string) => void,
    onLost: () => void,
  ): Promise<() => void>;
  /** The answer to a WebSocket handshake, for a caller that is to get a job's updates directly. */
  upgrade(shard: string, id: string): Promise<Response>;
}

export interface Recipients<Listener> {
  channel: string;
  listeners: Listener[];
  /** Absent on a job's channel, since the job has to be read. */
  message?: string;
}

// Waking every idle worker would cost a claim each. One is enough, since it wakes others if it
// leaves work behind. The second is in case the first is just leaving.
const WORKERS_WOKEN = 2;

export function listenersFor<Listener>(
  { changed = [], areSettled, hasWork, news }: Notice,
  find: (channel: string) => Listener[],
): Recipients<Listener>[] {
  const recipients: Recipients<Listener>[] = changed.map((id) => ({
    channel: id,
    listeners: find(id),
  }));
  if (areSettled) {
    recipients.push({
      channel: SETTLED,
      listeners: find(SETTLED),
      message: JSON.stringify(changed),
    });
  }
  if (hasWork) {
    const listeners = rotateRandomly(find(WORK)).slice(0, WORKERS_WOKEN);
    recipients.push({ channel: WORK, listeners, message: WORK });
  }
  if (news) {
    const channel = channelOfStream(news.stream);
    const listeners = find(channel);
    const isSent = listeners.length > 0 && news.piece && news.piece.body.length <= PIECE_SIZE;
    recipients.push({ channel, listeners, message: isSent ? JSON.stringify(news.piece) : "" });
  }
  return recipients.filter(({ listeners }) => listeners.length > 0);
}
