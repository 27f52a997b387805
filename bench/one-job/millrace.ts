import { work } from "../../src/hosts/node/index.ts";
import { createMillrace, defineJob } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import { storeAt } from "../contenders/millrace.ts";
import type { OpenSender } from "./sender.ts";

export const open: OpenSender = async (place) => {
  let handle: (input: Input) => void;
  const job = defineJob({ name: "noop", run: (input: Input) => handle(input) });
  const newMill = () => createMillrace({ store: storeAt(place), jobs: [job] });
  const mill = newMill();
  await mill.migrate();
  return {
    enqueue: (input) => mill.enqueue(job, input),
    readBack(note) {
      handle = note;
      return mill.drain();
    },
    async work(handler) {
      handle = handler;
      // A second mill, which hears of a job only through the database.
      const consumer = newMill();
      const ended = work(consumer, { signals: false });
      return () => Promise.all([consumer.close(), ended]);
    },
    close: () => mill.close(),
  };
};
