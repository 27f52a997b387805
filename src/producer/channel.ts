// Publishes to channels.
import { newToken } from "../core/job/id.ts";
import { checkChannelName } from "../core/job/names.ts";
import { encodePublish, keepForOf } from "../core/job/stream-options.ts";
import type { ChannelOptions, ChannelWriter } from "../core/job/stream-types.ts";
import { fastHash } from "../core/support/digest.ts";
import { countFitting } from "../core/support/slices.ts";
import { bundle } from "../core/values/bundle.ts";
import type { StoreClient } from "../store/client.ts";
import { callStore } from "../store/retry.ts";
import { requireFeature, type Store } from "../store/store.ts";
import { CHANNEL_PREFIX, CHANNEL_SHARDS, PIECE_SIZE, type StreamNews } from "../store/streams.ts";

export interface ChannelDeps {
  client: StoreClient;
  /** Tells those who are listening. Never rejects. */
  announce(shard: string, news: StreamNews): Promise<void>;
}

export interface StreamRef {
  queue: string;
  stream: string;
}

interface Pending {
  text: string;
  key: string | undefined;
  resolve(published: { offset: number }): void;
  reject(error: unknown): void;
}

/** Stored channels depend on which shard this picks. */
export function channelRef(name: string): StreamRef {
  const hash = fastHash(checkChannelName(name));
  const index = Number.parseInt(hash.slice(-4), 36) % CHANNEL_SHARDS.length;
  return { queue: CHANNEL_SHARDS[index] as string, stream: CHANNEL_PREFIX + name };
}

export function channelWriter(
  { client, announce }: ChannelDeps,
  name: string,
  options: ChannelOptions = {},
): ChannelWriter {
  const { queue, stream } = channelRef(name);
  const keepFor = keepForOf(options);
  requireFeature(client.store, "publish", "channels");
  const pending: Pending[] = [];
  let isSending = false;

  const send = async (group: readonly Pending[]): Promise<void> => {
    const key = group[0]?.key;
    const texts = group.map(({ text }) => text);
    const [token, body, count] = [key ? ` ${key}` : newToken(), bundle({}, texts), texts.length];
    const request = { queue, stream, token, body, count, keepFor };
    const { last, isSame } = await callStore(client.clock, () =>
      (client.store as Required<Store>).publish(request),
    );
    await announce(queue, {
      stream,
      piece: isSame ? { after: last - count, last, body } : undefined,
    });
    for (const [index, { resolve }] of group.entries())
      resolve({ offset: last - count + index + 1 });
  };
  const sendAll = async (): Promise<void> => {
    await undefined;
    while (pending.length > 0) {
      const weigh = ({ text, key }: Pending): number => (key ? Infinity : text.length + 1);
      const group = pending.splice(0, countFitting(pending, weigh, PIECE_SIZE));
      await send(group).catch((error: unknown) => {
        for (const { reject } of group) reject(error);
      });
    }
    isSending = false;
  };

  return {
    publish: (value, options = {}) =>
      client.keepOpen(
        () =>
          new Promise((resolve, reject) => {
            pending.push({ ...encodePublish(value, options), resolve, reject });
            if (!isSending) void sendAll();
            isSending = true;
          }),
      ),
  };
}
