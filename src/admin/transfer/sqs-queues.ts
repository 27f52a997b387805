// Exports and imports the definitions of SQS queues.
import { queueOfShard } from "../../core/job/shards.ts";
import { DEFINITION, queueValues, readDefinitions } from "../../engine/messages/definitions.ts";
import type { StoreClient } from "../../store/client.ts";
import type { PositionIn } from "./cursor.ts";
import type { PartPage } from "./pages.ts";
import type { ExportRecord } from "./records.ts";

// On Durable Objects, each costs a subrequest.
const QUEUES_PER_PAGE = 400;

export async function sqsQueuesPage(
  client: StoreClient,
  { after = "" }: PositionIn<"sqsQueues">,
): Promise<PartPage<PositionIn<"sqsQueues">>> {
  if (!client.store.queueValues) return { records: [] };
  const all = new Set((await client.storedShards()).map(queueOfShard));
  const left = [...all].filter((queue) => queue > after).sort();
  const page = left.slice(0, QUEUES_PER_PAGE);
  const definitions = await readDefinitions(client, page);
  return {
    records: page.flatMap((queue) => {
      const text = definitions.get(queue);
      return text ? { type: "sqsQueue", queue, ...JSON.parse(text) } : [];
    }),
    next: left.length > page.length ? { after: page.at(-1) } : undefined,
  };
}

/** A queue that has a definition keeps it. */
export async function restoreSqsQueues(
  client: StoreClient,
  records: readonly ExportRecord[],
): Promise<void> {
  for (const record of records) {
    if (record.type !== "sqsQueue") continue;
    const { type: _, queue, ...definition } = record;
    const writes = [{ name: DEFINITION, from: null, to: JSON.stringify(definition) }];
    await queueValues(client, { queue, names: [], writes });
    // This lists a queue that has no jobs.
    await client.call((store) => store.configure({ queue }));
  }
}
