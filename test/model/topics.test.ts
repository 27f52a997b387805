/** @module-tag slow */
import * as fc from "fast-check";
import { newDatabase } from "#store";
import { explore, listOf, oneKindOf } from "./explore.ts";
import { openClients } from "./reference/shadow.ts";
import { JOBS, SERVICES, TopicRun } from "./topics/run.ts";

const index = fc.nat(20);
const faults = { "lostReply?": fc.nat(3) };
const command = oneKindOf({
  deploy: [3, { service: fc.constantFrom(...SERVICES), subscribers: fc.subarray(JOBS) }],
  stop: [3, { process: index }],
  sweep: [4, { process: index, ...faults }],
  relay: [4, { process: index, ...faults }],
  publish: [8, { "process?": index, "key?": fc.constant("k"), "again?": index, ...faults }],
  jump: [3, { minutes: fc.constantFrom(1, 30, 90), first: index }],
  repeat: [1, { age: index }],
});

explore({
  title: "each subscriber gets each event once, through deploys",
  scenario: listOf(command, 40),
  runs: 12,
  async prepare(reach) {
    const clients = openClients(newDatabase());
    return async (commands) => {
      const run = new TopicRun(clients, reach);
      for (const each of commands) await run.play(each);
      await run.finish();
    };
  },
  situations: [
    "an event is owed to a disputed subscription",
    "an event is barred from a removed subscription",
    "a subscription ends",
    "a reply is lost",
    "a change is repeated late",
  ],
});
