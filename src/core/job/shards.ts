// To a store, each shard of a queue is a queue of its own. The first has the queue's name, so a queue
// that gains shards keeps the jobs it had. The others add "~" and their number.

export const MAX_SHARDS = 64;

export function shardName(queue: string, index: number): string {
  return index === 0 ? queue : `${queue}~${index}`;
}

export function queueOfShard(shard: string): string {
  return shard.replace(/~[1-9]\d?$/, "");
}
