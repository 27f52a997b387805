// A shard's consumers form a binary tree. The first has the shard's name, is the one that producers
// wake, and is the only one that sleeps on an alarm. The others add "#" and their number.

export interface TreeNode {
  shard: string;
  index: number;
}

export function parseConsumerName(name: string): TreeNode {
  const [shard, index = 0] = name.split("#");
  return { shard: shard as string, index: Number(index) };
}

/** The names of the consumers that this one calls on when it falls behind. */
export function helpersOf({ shard, index }: TreeNode, consumers: number): string[] {
  return [2 * index + 1, 2 * index + 2]
    .filter((helper) => helper < consumers)
    .map((helper) => `${shard}#${helper}`);
}
